"""Compare a method's messages with the `reference` that it declares, as a plug-in does."""

import copy
from collections.abc import Iterator

import numpy as np

from rtlfp.registry import Method
from rtlfp.registry.declarations import resolve
from rtlfp.registry.plugins import blamed
from rtlfp_replay.verification.checks import Case, Check, agree

_MAX_MESSAGES = 20  # of each topic, spread evenly


def compare_declared(method: Method, case: Case) -> Iterator[Check]:
    for topic in (topic for topic in method.topics if topic in case.results):
        ends, settings = case.ends(topic), case.settings.analyser(method.name)
        picked = np.unique(np.linspace(0, len(ends) - 1, _MAX_MESSAGES).astype(int))
        with blamed(method.name):
            expected = []
            for end in ends[picked].tolist():
                markers = tuple(m for m in case.signal.markers if m.sample <= case.info.input_sample(end - 1))
                signal = copy.deepcopy(case.signal.part(0, end, markers))
                expected.append(resolve(method.reference)(settings, case.info, signal)[topic])
            for name in expected[0]:
                values = np.array([fields[name] for fields in expected], float)
                scale = np.abs(values[np.isfinite(values)]).max(initial=0)
                yield agree(topic, name, case.results[topic][name][picked], values, method.tolerance * scale)
