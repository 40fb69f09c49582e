"""How each command's help begins: an example, and the few options that most people need."""

from typing import NamedTuple


class Guide(NamedTuple):
    example: str  # what follows `freshgate`
    usual: str = ""  # flags


OWNERS, RESEARCHERS, PARTS = "For your devices", "For research", "The parts of an emulated system"
_MODEL = "--harvest-rate --request-rate --battery --max-aoi"
GUIDES = {
    OWNERS: {
        "gateway": Guide(
            "gateway --http-control --broker mqtt://127.0.0.1:1883",
            "--config --broker --username --http-control --http --state --location --home-assistant --observe",
        ),
        "status": Guide("status", "--config --broker --all --json"),
        "get": Guide("get shed", "--config --broker --json"),
        "set": Guide("set shed stay-awake --for 20min", "--config --broker --for"),
        "discover": Guide("discover --wait 10s > site.toml", "--config --broker --wait"),
        "listen": Guide("listen 'tele/#'", "--config --broker --count"),
        "replay": Guide("replay volts.csv --chemistry lipo", "--config --chemistry --column --location --out"),
    },
    RESEARCHERS: {
        "demo": Guide("demo --slots 2000", f"--config {_MODEL} --policy --slots --live --chemistry --out"),
        "solve": Guide(
            "solve --harvest-rate 0.04 --battery 5 --max-aoi 256", f"--config {_MODEL} --mode --cost --json"
        ),
        "evaluate": Guide("evaluate greedy --battery 5", f"--config {_MODEL} --mode --cost --json"),
        "simulate": Guide(
            "simulate --slots 100000 --compare greedy",
            f"--config {_MODEL} --policy --compare --slots --seed --harvest-trace --chemistry --out",
        ),
        "sweep": Guide("sweep --battery 1:5 --out runs/battery", f"--config {_MODEL} --policy --chemistry --out"),
        "reproduce": Guide("reproduce --out runs/paper"),
        "inspect": Guide("inspect sunshine.csv --column GHI", "--config --as --column --time-column --harvest-unit"),
        "report": Guide("report runs/first"),
        "trace": Guide("trace runs/first --follow"),
    },
    PARTS: {
        "broker": Guide("broker --port 1883"),
        "sensor": Guide(
            "sensor --device tasmota --address shed",
            "--config --broker --device --address --hurry --chemistry --harvest-rate --battery --sensors",
        ),
        "requests": Guide("requests --request-rate 0.5", "--config --broker --request-rate --sensors --slots"),
    },
}
