import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gateway.broker.spool_file import SpoolFile


@pytest.fixture
def told():
    return []


@pytest.fixture
def make_file(tmp_path, told):
    files = []

    def make(limit=1_000_000, folder=tmp_path):
        files.append(SpoolFile(folder, limit, lambda *event: told.append(event)))
        return files[-1]

    yield make
    for file in files:
        file.close()


def changes(numbers, padding=60):
    return [("oven.pv", json.dumps({"value": n, "unit": "x" * padding}).encode()) for n in numbers]


def kept(file):
    return [json.loads(row.payload)["value"] for row in file.oldest(10**9)]


def names(told):
    return [name for name, _ in told]


def size(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_a_format_1_file_opens_whole_and_is_added_to(make_file, told):
    file = make_file()
    run_sql(file.path, Path(__file__).with_name("spool-format-1.sql").read_text("utf-8"))
    file.append(changes([7]))
    assert [row.point for row in file.oldest(9)] == ["oven.pv", "炉.扉", "oven.pv", "oven.pv"]
    assert (kept(file), told) == ([25.3, True, None, 7], [])


def test_what_was_removed_stays_away_after_reopening(make_file):
    file = make_file()
    file.append(changes(range(5)))
    file.remove([row.id for row in file.oldest(3)])
    file.close()
    assert kept(make_file()) == [3, 4]


@pytest.mark.parametrize(("limit", "padding"), [(200_000, 60), (200_000, 2100), (1_000_000, 60)])
def test_at_the_limit_the_oldest_go_and_are_counted(make_file, told, tmp_path, limit, padding):
    file, batch = make_file(limit), 30_000 // padding
    for first in range(0, 40 * batch, batch):
        file.append(changes(range(first, first + batch), padding))
        assert size(tmp_path) <= limit
    left = kept(file)
    assert left == list(range(40 * batch - len(left), 40 * batch))
    assert len(left) * (padding + 40) > limit / 6
    file.report_losses()
    assert names(told) == ["spool_full", "spool_dropped"]
    assert told[1][1].startswith(f"{40 * batch - len(left)} changes")


def test_a_lower_limit_shrinks_the_file_and_keeps_the_newest(make_file, tmp_path):
    file = make_file(5_000_000)
    file.append(changes(range(10_000)))
    file.resize(300_000)
    assert size(tmp_path) <= 300_000
    assert kept(file)[-1000:] == list(range(9000, 10_000))


def test_a_newer_format_is_left_untouched_and_reported_once(make_file, told, tmp_path):
    file = make_file()
    run_sql(file.path, "PRAGMA journal_mode = WAL; PRAGMA user_version = 2; CREATE TABLE later (x);")
    before = file.path.read_bytes()
    file.append(changes([1]))
    assert kept(file) == []
    assert (list(tmp_path.iterdir()), file.path.read_bytes()) == ([file.path], before)
    assert names(told) == ["spool_failed"] and "format 2" in told[0][1]


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"not a database" * 100),
        lambda path: path.write_bytes(path.read_bytes()[:20_000]),
        lambda path: path.write_bytes(path.read_bytes()[:8192].ljust(path.stat().st_size, b"\xff")),
        lambda path: run_sql(path, "DROP TABLE changes"),
        lambda path: run_sql(path, "UPDATE changes SET point = 'a.#' WHERE id = 5"),
        lambda path: run_sql(path, "UPDATE changes SET point = 'a.b' || char(133) WHERE id = 5"),
        lambda path: run_sql(path, "UPDATE changes SET payload = x'ff' WHERE id = 5"),
    ],
)
def test_a_damaged_file_is_set_aside_and_a_new_one_begun(make_file, told, tmp_path, damage):
    first = make_file()
    first.append(changes(range(1000)))
    first.close()
    damage(first.path)
    file = make_file()
    assert kept(file) == []
    file.append(changes([7]))
    assert (kept(file), names(told)) == ([7], ["spool_damaged"])
    assert (tmp_path / "spool.sqlite3.damaged").exists()


def test_a_folder_that_cannot_be_written_is_reported_once_and_tried_again(make_file, told, tmp_path):
    (tmp_path / "state").write_text("a file in the way")
    file = make_file(folder=tmp_path / "state")
    file.append(changes([1, 2]))
    file.append(changes([3]))
    (tmp_path / "state").unlink()
    file.append(changes([4]))
    file.report_losses()
    assert (kept(file), names(told)) == ([4], ["spool_failed", "spool_dropped"])
    assert told[1][1].startswith("3 changes")


@pytest.mark.parametrize("pragma", ["max_page_count = 5", "query_only = ON"], ids=["full", "read-only"])
def test_a_disk_that_takes_no_more_is_reported_once_and_what_it_holds_is_sent_once(
    make_file, told, monkeypatch, pragma
):
    def limited(*args, connect=sqlite3.connect, **options):
        db = connect(*args, **options)
        db.execute(f"PRAGMA {pragma}")
        return db

    file = make_file()
    file.append(changes([1]))
    file.close()
    monkeypatch.setattr(sqlite3, "connect", limited)
    for _ in range(3):
        file.append(changes(range(100, 300)))
        file.append(changes([2]))  # on a nearly full disk, a small write may still fit
    assert kept(file)[0] == 1
    file.remove([row.id for row in file.oldest(9)])
    assert (kept(file), names(told)) == ([], ["spool_failed"])
