import os

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
# Commands neither reuse results nor start workers, unless a test asks them to.
os.environ.update(EVGYM_CACHE="0", LOKY_MAX_CPU_COUNT="1")
pytest.register_assert_rewrite("support")

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    from support import CommandLine

    monkeypatch.chdir(tmp_path)
    return CommandLine(capsys)


@pytest.fixture(scope="session", autouse=True)
def the_users_cache_is_left_alone(tmp_path_factory):
    os.environ["EVGYM_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def compiling_is_silent():
    """Otherwise the notice would land in the output of whichever test is the first to compile."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("evgym.core.first_use.give_notice", lambda: None)
        yield


@pytest.fixture(scope="session", autouse=True)
def alike_pictures_are_drawn_once():
    """Drawing took a tenth of the tests' time. Every picture is still built, and drawn if its words are new."""
    from evgym.reporting import plots

    drawn = {}

    class Canvas(plots.FigureCanvasAgg):
        def print_png(self, png):
            axes = self.figure.axes
            words = [(axis.get_title("left"), axis.get_xlabel(), axis.get_ylabel()) for axis in axes]
            key = repr([words, [text.get_text() for legend in self.figure.legends for text in legend.get_texts()]])
            if key in drawn:
                png.write(drawn[key])
            else:
                super().print_png(png)
                drawn[key] = png.getvalue()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plots, "FigureCanvasAgg", Canvas)
        yield
