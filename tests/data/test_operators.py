"""The same three sessions, as operators in several countries might export them. The layouts are our own."""

import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from evgym.data.sessions.source import SessionSource

ZONE = ZoneInfo("Europe/Berlin")
SESSIONS = [
    (datetime(2024, 6, 12, 8, 5, tzinfo=ZONE), timedelta(hours=8, minutes=30), 12.5, "A"),
    (datetime(2024, 6, 13, 22, 40, tzinfo=ZONE), timedelta(hours=9), 30.25, "B"),
    (datetime(2024, 6, 17, 13, 0, tzinfo=ZONE), timedelta(hours=2, minutes=15), 7.0, "A"),
]
# A header, and a row in which a is the arrival, d the departure, c the end of charging, and e and w the energy.
LAYOUTS = {
    "plain": ("start,end,kwh,station", "{a:%F %R},{d:%F %R},{e},{s}"),
    "plug-in beside charging times": (
        "Charger,Charge Start,Charge End,Connected At,Disconnected At,Energy Cost,Energy Delivered (kWh),Max kW",
        "{s},{b:%F %R},{c:%F %R},{a:%F %R},{d:%F %R},3.1,{e},7.2",
    ),
    "connection start and end": (
        "EVSE ID,Connection Start Date,Connection End Date,Charge Start Date,Charge End Date,Usage (kWh)",
        "{s},{a:%m/%d/%Y %I:%M %p},{d:%m/%d/%Y %I:%M %p},{b:%m/%d/%Y %I:%M %p},{c:%m/%d/%Y %I:%M %p},{e}",
    ),
    "split plug-in and unplug": (
        "ChargingEvent,CPID,PluginDate,PluginTime,UnplugDate,UnplugTime,Energy,PluginDuration",
        "{n},{s},{a:%F},{a:%T},{d:%F},{d:%T},{e},{h}",
    ),
    "one date": ("Date,Start,End,Bay,kWh", "{a:%d/%m/%Y},{a:%R},{d:%R},{s},{e}"),
    "date, time and duration": ("Date,Time,Duration,Device,Consumption", "{a:%d %b %Y},{a:%R},{t},{s},{e} kWh"),
    "minutes": (
        "Session Start,Charging Duration (min),Connected Duration (min),Idle Time (min),Energy (Wh),Charge Point",
        "{a:%FT%T%z},60,{m},5,{w},{s}",
    ),
    "connected time": (
        "Start Time,Connected Time,Charging Time,Total Energy,Serial Number",
        "{a:%F %T},{t},1:00:00,{e},{s}",
    ),
    "end of charging beside the whole duration": (
        "Start,Charging Finished,Total Duration,kWh,Station",
        "{a:%F %T},{c:%F %T},{t},{e},{s}",
    ),
    "utc in the header": (
        "TransactionId,ChargePoint,Connector,UTCTransactionStart,UTCTransactionStop,StartCard,ConnectedTime,ChargeTime,"
        "TotalEnergy,MaxPower",
        "{n},{s},1,{au:%F %T},{du:%F %T},card7,{h},1.0,{e},3.7",
    ),
    "ocpp": (
        "transaction_pk,charge_box_id,connector_id,id_tag,start_timestamp,start_value,stop_timestamp,stop_value",
        "{n},{s},1,04AB,{au:%FT%TZ},{m0},{du:%FT%TZ},{m1}",
    ),
    "meters beside energy": (
        "Meter Start (Wh),Meter Stop (Wh),Energy (kWh),Started,Stopped,Charger Name,SoC Start,SoC End",
        "{m0},{m1},{e},{a:%F %R},{d:%F %R},{s},20,80",
    ),
    "unix time": ("id,started_at,ended_at,energy_wh,evse_uid", "{n},{ae},{de}000,{w},{s}"),
    "one date and a connected time": (
        "Session Date,Connected Time,Start Time,Station,kWh",
        "{a:%F},{t},{a:%R},{s},{e}",
    ),
    "one date and times of connection": (
        "Date,Connection Duration,Connect Time,Disconnect Time,Station,kWh",
        "{a:%F},{t},{a:%R},{d:%R},{s},{e}",
    ),
    "words": ("Start Date Time,End Date Time,Energy (K Wh),Station Id", "{a:%F %R},{d:%F %R},{e},{s}"),
    "shouting": ("STATIONID|CONNECTIONTIME|DISCONNECTTIME|KWHDELIVERED", "{s}|{a:%F %R}|{d:%F %R}|{e}"),
    "german": (
        "Ladepunkt;Ladebeginn;Ladeende;Ladedauer;Zählerstand Start;Zählerstand Ende;Lademenge [kWh];Kosten;Nutzer",
        "{s};{a:%d.%m.%Y %R};{d:%d.%m.%Y %R};{t};{m0};{m1};{k};4,20 €;x",
    ),
    "german, split": (
        "Wallbox;Startdatum;Startzeit;Enddatum;Endzeit;Verbrauch",
        "{s};{a:%d.%m.%y};{a:%R};{d:%d.%m.%y};{d:%R};{k}",
    ),
    "french": (
        "Borne;Date de début;Heure de début;Date de fin;Heure de fin;Durée;Énergie (kWh);Coût TTC",
        "{s};{a:%d/%m/%Y};{a:%Hh%M};{d:%d/%m/%Y};{d:%Hh%M};{t};{k};2,5",
    ),
    "dutch": ("Laadpaal;Starttijd;Eindtijd;Verbruik (kWh);Laadpas", "{s};{a:%d-%m-%Y %R};{d:%d-%m-%Y %R};{k};NL-1"),
    "spanish": ("Cargador;Fecha inicio;Fecha fin;Energía consumida", "{s};{a:%d/%m/%Y %R};{d:%d/%m/%Y %R};{k}"),
    "italian": ("Colonnina;Inizio ricarica;Fine ricarica;Energia erogata", "{s};{a:%d/%m/%Y %R};{d:%d/%m/%Y %R};{k}"),
    "norwegian": ("Lader;Tilkoblet;Frakoblet;Energi (kWh)", "{s};{a:%d.%m.%Y %H.%M};{d:%d.%m.%Y %H.%M};{k}"),
    "swedish": ("Laddare\tStarttid\tSluttid\tFörbrukning", "{s}\t{a:%F %R}\t{d:%F %R}\t{k}"),
    "finnish": ("Latauspiste;Aloitusaika;Lopetusaika;Energia (Wh)", "{s};{a:%d.%m.%Y %R};{d:%d.%m.%Y %R};{w}"),
    "polish": ("Stacja;Rozpoczęcie;Zakończenie;Zużycie energii", "{s};{a:%F %R};{d:%F %R};{k}"),
    "russian": ("Станция;Начало;Окончание;Энергия, кВт·ч", "{s};{a:%d.%m.%Y %R};{d:%d.%m.%Y %R};{k}"),
    "chinese": ("充电桩编号,开始时间,结束时间,充电量(kWh)", "{s},{a:%Y/%m/%d %R},{d:%Y/%m/%d %R},{e}"),
}


def fields():
    for number, (arrival, stay, kwh, station) in enumerate(SESSIONS):
        departure, hours, meter_wh = arrival + stay, stay / timedelta(hours=1), 1_250_000 + 50_000 * number
        yield {
            "n": number, "s": station, "a": arrival, "d": departure, "t": stay, "h": hours, "m": round(60 * hours),
            "b": arrival + timedelta(minutes=10), "c": arrival + timedelta(minutes=70),
            "au": arrival.astimezone(ZoneInfo("UTC")), "du": departure.astimezone(ZoneInfo("UTC")),
            "ae": int(arrival.timestamp()), "de": int(departure.timestamp()),
            "e": kwh, "k": str(kwh).replace(".", ","), "w": round(1000 * kwh),
            "m0": meter_wh, "m1": meter_wh + round(1000 * kwh),
        }  # fmt: skip


def check(path):
    sessions = SessionSource(file=path).read("Europe/Berlin", "UTC")
    assert sessions.arrival_s.tolist() == [arrival.timestamp() for arrival, *_ in SESSIONS]
    assert (sessions.departure_s - sessions.arrival_s).tolist() == [stay.total_seconds() for _, stay, *_ in SESSIONS]
    assert sessions.energy_kwh.tolist() == pytest.approx([12.5, 30.25, 7.0])
    assert sessions.chargers == 2
    return sessions


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_same_sessions(tmp_path, layout):
    header, row = LAYOUTS[layout]
    (path := tmp_path / "export.csv").write_text("\n".join([header, *(row.format(**f) for f in fields())]), "utf-8")
    notes = check(path).notes
    assert ("contradicts" in str(notes)) == (layout == "end of charging beside the whole duration"), notes


def test_nested_records_of_a_roaming_protocol(tmp_path):
    records = [
        {
            "id": f["n"],
            "charging_periods": [{"start_date_time": f"{f['c']:%FT%T%z}", "dimensions": [{"volume": 1}]}],
            "start_date_time": f"{f['au']:%FT%TZ}",
            "end_date_time": f"{f['du']:%FT%TZ}",
            "cdr_token": {"uid": "secret"},
            "cdr_location": {"id": "L1", "evse_id": f["s"], "connector_id": "1", "connector_standard": "T2"},
            "total_cost": {"excl_vat": 4.0},
            "total_energy": f["e"],
            "total_energy_cost": {"excl_vat": 3.0},
            "total_parking_time": f["h"] - 1,
            "total_time": f["h"],
            "last_updated": "2024-07-01T00:00:00Z",
        }
        for f in fields()
    ]
    (path := tmp_path / "cdrs.json").write_text(json.dumps({"data": records, "status_code": 1000}))
    assert "contradicts" not in str(check(path).notes)
