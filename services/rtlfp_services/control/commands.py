"""What each command does."""

from pathlib import Path

import msgspec

from rtlfp import limits, registry
from rtlfp.errors import InputError
from rtlfp.model.message import Fields
from rtlfp.settings import Settings, load_settings
from rtlfp_services.control.calibrating import IDLE, LiveCalibration
from rtlfp_services.control.folder import SessionFolder
from rtlfp_services.control.link import LoopLink, Reply
from rtlfp_services.control.requests import CalibrationProtocol, Request
from rtlfp_services.supervision.plan import Plan

_PASSED_ON = ("release", "baseline", "caution", "exclude", "include", "note")  # the loop checks these
_SIMULATED = {"rest_s": 0.0, "trials": 30, "markers": "go"}  # the simulator's task never pauses


class CommandHandler:
    def __init__(self, plan: Plan, link: LoopLink, folder: SessionFolder) -> None:
        self._plan, self._settings, self._link, self._folder = plan, plan.settings(), link, folder
        self._defaults = msgspec.to_builtins(CalibrationProtocol())
        self._defaults |= _SIMULATED if plan.source.startswith("sim:") else {}
        self.calibration: LiveCalibration | None = None

    @property
    def calibrating(self) -> Fields:
        return (self.calibration.state if self.calibration else IDLE) | {"defaults": self._defaults}

    def handle(self, request: Request, reply: Reply) -> None:
        """Call `reply` now, or when the link settles. A refusal may also be raised."""
        name, until = request.command, request.until
        arguments = request.checked(**self._defaults if name == "calibrate" else {})
        self._settings.switch_named(getattr(arguments, "switch", None))
        if name in _PASSED_ON:
            given = msgspec.structs.asdict(arguments)
            given |= {"channel": str(given["channel"])} if "channel" in given else {}
            switch = given.pop("switch", None)
            return self._link.submit({"command": name} | given | _named(switch), until, reply)
        self._link.settle()
        match name:
            case "hold":  # one that stands is not sent again, so a flood of them costs the loop nothing
                answer = self._link.hold or self._link.command({"command": name}, until)
            case "status":
                answer = self._link.standing | {"folder": str(self._folder.path)}
                answer["calibrating"] = self.calibrating
            case "load":
                answer = self._load(self._folder.existing(arguments.file, ".toml"), arguments.switch, until)
            case "record" | "rotate" | "stop":
                answer = self._record(name, getattr(arguments, "file", ""), until)
            case "calibrate":
                if self.calibration and self.calibration.busy:
                    raise InputError("A calibration is under way. Wait for its end, or cancel it.")
                self.calibration = LiveCalibration(self._plan, self._link, self._folder, arguments, until)
                answer = {"sample": self.calibration.start} | msgspec.structs.asdict(arguments)
            case "accept":
                answer = self._accept(until)
            case _:
                answer = self._cancel(until)
        return reply(answer | {"command": name})

    def _record(self, command: str, file: str, until: float) -> Fields:
        recording = self._link.standing["recording"]
        if self.calibration and self.calibration.collecting:
            raise InputError(f"A calibration is being recorded in {recording}. Wait for it, or cancel it.")
        if command == "record" and recording:
            raise InputError(f"{recording} is being recorded. Use rotate to go on in another file.")
        if command != "record" and not recording:
            raise InputError("Nothing is being recorded. Start a recording with record.")
        if command == "stop":
            return self._link.command({"command": "stop"}, until)
        path = self._folder.new(file, ".xdf")
        answer = self._link.command({"command": "record", "path": str(path)}, until)
        self._folder.reserve(path)
        return answer

    def _load(self, path: Path, switch: str | None, until: float) -> Fields:
        if path.stat().st_size > limits.MAX_CALIBRATION_BYTES:
            raise InputError(
                f"{path.name} is over the limit of {limits.MAX_CALIBRATION_BYTES >> 20} MiB for load. "
                "Start the service with it as --config."
            )
        loaded = load_settings(path)
        table = loaded.switch_named(switch)
        if not table.model:
            place = f"[switches.{switch}]" if switch else "[switch]"
            raise InputError(f"{path.name} has no model under {place}. Give a file from a calibration.")
        fields = {"command": "load", "name": path.name, "switch": msgspec.to_builtins(table)}
        answer = self._link.command(fields | _named(switch), until)
        answer = {key: value for key, value in answer.items() if key != "switch"}
        return answer | {"later": _differences(self._settings, loaded, switch)}

    def _accept(self, until: float) -> Fields:
        if not self.calibration or self.calibrating["phase"] != "ready":
            raise InputError(
                f"No calibration is ready: the phase is {self.calibrating['phase']}. "
                "Calibrate and wait for the figures, or load a file."
            )
        path = self._folder.existing(self.calibration.output.name, ".toml")
        answer = self._load(path, self.calibration.protocol.switch, until)
        self.calibration = None
        return answer

    def _cancel(self, until: float) -> Fields:
        if not self.calibration:
            raise InputError("There is no calibration to cancel.")
        answer = self._link.command({"command": "note", "text": "The calibration is cancelled."}, until)
        calibration, self.calibration = self.calibration, None
        calibration.cancel()
        return {key: answer[key] for key in ("sample", "time")}


def _named(switch: str | None) -> Fields:
    return {"switch_name": switch} if switch else {}


def _differences(running: Settings, loaded: Settings, switch: str | None) -> list[str]:
    """The settings of a file that differ from those at the start, outside the table that was loaded."""

    def tables(settings: Settings) -> Fields:
        found = msgspec.to_builtins(settings)
        found |= found.pop("analysers", {})
        found |= {name: msgspec.to_builtins(settings.analyser(name)) for name in registry.built_in()}
        found |= {f"switches.{name}": table for name, table in found.pop("switches", {}).items()}
        found.pop(f"switches.{switch}" if switch else "switch", None)
        return found

    old = tables(running)
    return [
        f"{name}.{key}"
        for name, table in tables(loaded).items()
        for key, value in table.items()
        if value != old.get(name, {}).get(key)
    ]
