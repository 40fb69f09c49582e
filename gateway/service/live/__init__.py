"""Windows on a running gateway: a web page, metrics and Home Assistant."""
