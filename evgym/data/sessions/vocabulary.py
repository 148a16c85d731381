"""What a header in charging records means, in the languages that operators export."""

import re
from functools import lru_cache

from evgym.data.tables.cells import words

# Matched against a header's words in lower case and without accents. Stems without \b also match inside compounds.
_CONCEPTS = {
    "start": r"start|begin|debut|inici|inizi|anfang|aanvang|\b(from|von|van|fra|fran|desde|od)\b|alku|alkoi|aloit"
    r"|rozpocz|poczat|zacat|zahaj|initial|before|opening|начал|开始|開始|시작",
    "end": r"\bend|ende?\b|end(time|date)|stop|finish|\bdone|complet|closed|closing|\b(fin|fine|fim|final|to|bis|tot"
    r"|til|till|hasta|until)\b|eind|slut|beendet|termin[eao]|lopp|lopet|paatty|zakoncz|koniec|konec|ukonc|оконч|конец"
    r"|заверш|结束|終了|종료",
    "plug in": r"connect(?!or|eur)|plug|arriv|park|\bcheck ?in|\bentry|\btime in\b|ankunft|steck(?!er)|verb[iu]nd"
    r"|branch|conne?xion|conex|llegada|entrada|chegada|aankomst|ankomst|aangesloten|tilkob|anslut|inkoppl|standzeit"
    r"|dwell|stay|occup",
    "plug out": r"disconne|unplug|plug(ged)? ?out|depart(?!m)|\bcheck ?out|\bexit|\bleave|\bleft|\btime out\b|abfahrt"
    r"|a(b|us)(ge)?steck|trenn|debranch|deconne|descone|salida|saida|partenza|vertrek|losgekop|frakob|urkoppl",
    "charging": r"charg(e|ing)(?! ?(session|event|point))|\bpower|\bdone|\bactive|lade(?!vorg)|laden|laad|\bcarga",
    "created": r"creat|erstellt",
    "bookkeeping": r"modif|updat|\bpaid|payment|invoic|billed|billing|export|report|reserv|booking|sync|rechnung",
    "stated": r"request|\breq\b|estimat|expect|desired|stated|declar|planned|target|needed|available"
    r"|wunsch|geplant|souhait",
    "claimed": r"^(claimed|stated|declared)$",
    "time": r"time|date|stamp|epoch|\bat$|zeit|datum|dato|fecha|\bdata\b|hora|heure|\bora\b|tijd|\btid|aika|czas",
    "length": r"durat|dauer|duree|duraci|duracao|duur|varig|varakt|kesto|trwania|length|elapsed|dwell|stay"
    r"|длительн|时长",
    "maybe length": r"time\b|zeit\b|temps|tiempo|tempo|tijd\b|tid\b|\b(hours|hrs|minutes|mins|seconds|secs)\b|時間",
    "total": r"total|gesamt|totaal|session|deliver|charged|geladen",
    "idle": r"idle|after|overstay|wait|block|post|inactive|\bfree|grace|zone|offset",
    "energy": r"[km]wh|\bwh\b|energ|consum|consom|verbrauch|verbruik|forbruk|forbrug|forbrukning|volume|menge|usage"
    r"|kulutus|zuzycie|spotreba|энерг|квт|电量|電力量|充電量|충전량",
    "meter": r"meter|zahler|zaehler|compteur|reading|stand\b|\bindex|register|contador|contatore|lectura|maler|matar",
    "value": r"value|wert",
    "not energy": r"price|cost|tarif|\b(per|pro)\b(?! sess)|\brate\b|\bfee|saving|ghg|co 2|capacit|batter|\bsoc\b"
    r"|\bmax|limit"
    r"|\bavg|average|peak|solar|green|discharg|export|\bid\b|prei?s|pri[jx]|precio|prezzo|kost|cout|betrag|revenue"
    r"|\b(eur|usd|gbp|nok|sek|chf|ct|kw)\b",
    "power": r"power|\bk?w\b|kilowatts?\b|\bwatts?\b|leistung|puissance|potenc|potenza|vermogen|effekt|teho\b|\bmoc\b"
    r"|vykon|мощн|功率|出力|출력",
    "not power": r"price|cost|tarif|\bfee|prei?s|pri[jx]|precio|prezzo|kost|factor|faktor|reactive|blind|\bid\b|typ"
    r"|\bmin(im\w*)?\b|batter|\bsoc\b|solar|\bgrid|discharg|\blevel|\bphase",
    "rated": r"\brat(ed|ing)|nominal|nominel|nenn|nameplate|install|capacit|markeffekt|merkeeffekt|nimellis|znamion"
    r"|jmenovit|номинал|额定|定格|정격",
    "highest": r"max|maks|peak|highest|spitze|hochst|pointe|\bpico|picco|massim|piek|topp|huippu|макс|最大|최대",
    "vehicle": r"vehic|\bcar\b|\bev (model|make|type)|\bmake\b|fahrzeug|\bauto\b|voiture|veicolo|voertuig|\bbil"
    r"|kjoretoy|fordon|ajoneuvo|on ?board",
    "model": r"model|typ|tipo|malli|product|produkt|hardware|型号|型式|모델|модел",
    "of charging": r"ricarica|recarga|carregamento|ladd(?!are|punkt)|lading|ladning|ladetid|lataus(?!piste)|ladowan"
    r"|nabijen|зарядк|充电(?!桩)|充電(?!器)|충전(?!기)",
    "amount of time": r"aika\b|\bczas|\bdoba|время|时间|시간",
    "station": r"station|evse|charg(e|ing) ?(point|box)|charger|\bcp ?(id)?\b|ladepunkt|saule|saeule|wallbox|borne"
    r"|\bpdc\b|point de|laadpaal|laadpunt|\blader|ladeboks|stasjon|laddare|laddpunkt|cargador|punto|estacion|colonnina"
    r"|stazione|carregador|posto|latauspiste|laturi|stacj|stanice|станци|充电桩|充電器|충전기",
    "device": r"device|serial|\bspace|\bbay\b|\bspot\b|\bstall|asset|\bunit (id|name)",
    "port": r"\bport(\b|id|n)|connect(or|eur)|conector|connettore|socket|outlet|\bplug( (id|n[ou]\w*))?$|stecker"
    r"|anschluss|\bprise|uttak|uttag|\bpresa|kontakt",
    "site": r"\bsite|location|garage|standort|facility|\blot\b|car ?park|parkhaus|locatie|\blieu|emplacement|anlegg"
    r"|anlaggning|\bplats|ubicacion|\bsede|\bsito|\blocal$|campus|depot|sijainti|lokaliza",
    "address": r"add?ress|direccion",
    "session": r"(session|transaction|transaktion|sessie|sesion|vorgang|event|cdr) ?(id|n[our]\w*)?$|^(id|uuid)$",
    "attribute": r"typ|model|power|\bkw\b|status|state|owner|group|vendor|manufact|count|city|postal|zip|\b(mac|ip)\b"
    r"|latit|longit|standard|format|volt|amper|leistung|puissance|firmware|zone|session|transaction|fee|cost|currency",
    "driver": r"user|driver|rfid|card|\btag\b|idtag|token|customer|member|account|mail|phone|plate|\bvin\b"
    r"|nutzer|fahrer|kunde|karte|utilisateur|conduct|usuario|utente|gebruiker|bruker|anvandare|contract|emaid|\bauth"
    r"|employee|badge|\b(vehicle|car|ev) (id|n[ou]\w*)$",
    "identity": r"\b(id|uid|rfid|idtag|vin|number|no|nr)\b|mail|nummer|(user|driver) ?name|^name$",
    "other id": r"e ?ma ?id|evcc ?id|vehicle mac|charg(e|ing) key|laadpas|pasnummer|kennzeichen|mitarbeiter|bruger"
    r"|kayttaja|\bfob\b|resident|vehicle device|用户",
    "of a driver": r"discard|template|authority|currency"
    r"|typ|model|status|state\b|group|gruppe|\bcount|city|postal|post ?code|zip|\bplz|method|mode\b|role"
    r"|categor|class|plan\b|fee|cost|price|balance|language|comment|note|rating|\bage\b|gender|issuer|provider|compan"
    r"|\borg|\bis\b|\bhas\b|nameplate",
    "zone": r"zone|\btz\b|offset|fuseau|zona|tidssone",
}


@lru_cache(maxsize=4096)
def concepts(header: str) -> frozenset[str]:
    text = words(header)
    return frozenset(concept for concept, pattern in _CONCEPTS.items() if re.search(pattern, text))
