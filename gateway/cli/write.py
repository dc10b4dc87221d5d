"""`write`: one value to one point, by the same door as every other write."""

import argparse
import sys

from gateway.cli.ask import ask, print_readings
from gateway.cli.exits import BAD_USAGE, FIELD_FAILURE, OK
from gateway.cli.terminal import add_config, add_json, add_trace, print_json
from gateway.daemon.logs import plain
from gateway.points.writes import Failure

_BAD_USAGE = (Failure.INVALID, Failure.OUT_OF_RANGE, Failure.READ_ONLY, Failure.UNKNOWN_POINT)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("point", metavar="POINT", help="device.point")
    parser.add_argument("value", metavar="VALUE", help="a number, true, false, on, off, a label, or text")
    add_json(parser)
    add_trace(parser)


def run(args: argparse.Namespace) -> int:
    result = ask(args, {"write": args.point, "value": args.value})
    answer = result["answer"]
    if args.json:
        print_json(answer)
    elif not answer["ok"]:
        print(plain(f"error: {answer['error']}: {answer['message']}"), file=sys.stderr)
    elif answer.get("deferred"):
        print(f"ok, deferred: {args.point} is overridden, and is written when the override ends")
    else:
        print("ok" if answer.get("kept", True) else "ok, but not kept: the device reads back another value")
        print_readings(result.get("readings", {}))
    return OK if answer["ok"] else BAD_USAGE if answer["error"] in _BAD_USAGE else FIELD_FAILURE
