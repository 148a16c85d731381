"""What the environments share: the config, the observation's layout, and Gymnasium's two interfaces."""
