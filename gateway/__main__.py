from gateway.command import gateway

gateway(prog_name="python -m gateway")
