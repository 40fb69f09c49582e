"""The live view, from outside."""

import re
import urllib.error
import urllib.request


def address(process):
    return re.search(r"live view at (http://127\.0\.0\.1:\d+/)", process.says("live view at").output())[1]


def fetch(url, **options):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, **options)) as page:
            return page.status, page.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
