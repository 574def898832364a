"""MAST's and MIT's replies, as their documents and other clients describe them.

No URL or name here comes from the product's code, so that a slip there shows.
"""

import json
import math
import re
from dataclasses import dataclass, field

LABELS = {
    "ktc_kepler_id": "Kepler ID",
    "ktc_k2_id": "K2 ID",
    "sci_data_set_name": "Dataset Name",
    "sci_data_quarter": "Quarter",
    "sci_campaign": "Campaign",
    "sci_channel": "Channel",
    "sci_ra": "RA (J2000)",
    "sci_dec": "Dec (J2000)",
    "ktc_target_type": "Target Type",
}
SCRIPT = r"/missions/tess/download_scripts/sector/tesscurl_sector_([1-9]\d*)_lc\.sh"


@dataclass
class Reply:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    drop_after: int | None = None  # bytes of the body; -1 sends not even the status


class Services:
    def __init__(self, files):
        self.files = list(files)
        self.most_rows = math.inf  # of a search, whatever the client asks for
        self.sorts = True
        self.page_rows = math.inf  # of the portal

    def answer(self, path, query):
        if found := re.fullmatch(r"/(kepler|k2)/data_search/search\.php", path):
            return Reply(self.search(found[1], query).encode())
        if path == "/api/v0/invoke":
            return Reply(json.dumps(self.portal(json.loads(query["request"]))).encode())
        for pattern, text in [(SCRIPT, script), (r"/lists/2m/all_targets_S(\d{3})_v1\.csv", table)]:
            if (found := re.fullmatch(pattern, path)) and (files := self.sector(int(found[1]))):
                return Reply(text(files).encode())
        address = f"{path}?uri={query['uri']}" if "uri" in query else path
        for file in self.files:
            if address.endswith(file.name) and address in addresses_of(file) and file.data:
                return Reply(file.data, headers={"ETag": f'"{hash(file.data)}"'})
        return Reply(b"<html>Not Found</html>", 404)

    def sector(self, number):
        return [file for file in self.files if (file.mission, file.period) == ("tess", number)]

    def search(self, mission, query):
        rows = [row_of(file) for file in reversed(self.files) if file.mission == mission]
        for column in LABELS.keys() & query.keys():
            low, is_range, high = query[column].partition("..")
            if is_range:
                rows = [row for row in rows if int(low) <= row[column] <= int(high)]
            else:
                rows = [row for row in rows if str(row[column]) == low]
        if self.sorts and "ordercolumn1" in query:
            rows.sort(key=lambda row: row[query["ordercolumn1"]])
        rows = rows[: min(int(query.get("max_records", 2000)), self.most_rows)]
        columns = query["selectedColumnsCsv"].split(",")
        shown = [{LABELS[column]: str(row[column]) for column in columns} for row in rows]
        return json.dumps(shown) if rows else "no rows found\n"

    def portal(self, request):
        terms = {term["paramName"]: term["values"] for term in request["params"]["filters"]}
        rows = []
        for file in self.files:
            if [file.mission.upper()] == terms["obs_collection"]:
                stem, star = file.name.removesuffix("_lc.fits"), str(file.target)
                searched = f"{stem[:17]}-s0001-s0036-{file.target:016}"
                names = [searched, f"{stem[:-1]}a_fast", stem] * (star in terms["target_name"])
                rows += [{"obs_id": name, "obsid": f"{file.period}{name}"} for name in names]
        size, page = min(request["pagesize"], self.page_rows), request["page"]
        paging = {"page": page, "pagesFiltered": -(-len(rows) // size), "rowsFiltered": len(rows)}
        data = rows[(page - 1) * size : page * size]
        return {"status": "COMPLETE", "msg": "", "data": data, "paging": paging}


def row_of(file):
    return {
        "ktc_kepler_id": file.target,
        "ktc_k2_id": file.target,
        "sci_data_set_name": file.name.removesuffix("_llc.fits").upper(),
        "sci_data_quarter": file.period,
        "sci_campaign": file.period,
        "sci_channel": file.channel,
        "sci_ra": file.ra,
        "sci_dec": file.dec,
        "ktc_target_type": "LC",
    }


def script(files):
    lines = [f"curl -C - -L -o {f.name} http://127.0.0.1{addresses_of(f)[0]}\n" for f in files]
    return "".join(["#!/bin/sh\n", *lines])


def table(files):
    lines = ["# TESS targets\n", "#\n", "TICID,Camera,CCD,Tmag,RA,Dec\n"]
    for file in files:
        camera, ccd = divmod(file.channel + 3, 4)
        lines.append(f"{file.target},{camera},{ccd + 1},9.85,{file.ra:.4f},{file.dec:.4f}\n")
    return "".join(lines)


def addresses_of(file):
    """At MAST, and in a mirror laid out like its bucket."""
    star = file.target
    if file.mission == "tess":
        groups = "/".join(f"{star // 10**power % 10**4:04}" for power in (12, 8, 4, 0))
        return [
            f"/api/v0.1/Download/file/?uri=mast:TESS/product/{file.name}",
            f"/bucket/tess/public/tid/s{file.period:04}/{groups}/{file.name}",
        ]
    if file.mission == "k2":
        folder = f"c{file.period}/{star - star % 10**5}/{star % 10**5 - star % 1000:05}"
    else:
        folder = f"{star // 10**5:04}/{star:09}"
    tops = [f"/missions/{file.mission}", f"/bucket/{file.mission}/public"]
    return [f"{top}/lightcurves/{folder}/{file.name}" for top in tops]
