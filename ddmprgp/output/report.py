"""The few lines that close a run. They are ASCII but for the user's own names."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from ddmprgp.output import names
from ddmprgp.output.records import Summary
from ddmprgp.qp.results import Reason

_Row = tuple[str, str]
_WIDEST_LABEL = 40  # a wider one gets a line of its own
_MOST_NODES = 24
_NOISE = 5e-6  # of the largest component: less would not show in its digits
_STEP_KINDS = {"cg": "CG", "expansion": "expansion", "proportioning": "proportioning"}
_METHODS = {"long": "MPRGP with long steps", "paper": "SMALBE and MPRGP with the paper's steps"}


def closing_report(summary: Summary, folder: Path | None) -> str:
    """The report, with no newline at its end. `folder` is None where nothing was written."""
    rows = [*_answer_rows(summary), *_effort_rows(summary)]
    if folder is not None:
        solution = names.SOLUTION if summary["ranks"] == 1 else names.SOLUTION_INDEX
        main_file = solution if "displacement" in summary else names.SUMMARY
        if summary.get("load_steps", [{}])[0].get("converged"):
            main_file = names.SERIES
        rows.append(("Results", str(folder / main_file)))
        if summary["reason"] in (Reason.MAX_STEPS, Reason.FRICTION):
            rows.append(("Checkpoint", f"{folder / names.CHECKPOINT}: --restart goes on from it"))
    width = max(len(label) for label, _ in rows if len(label) <= _WIDEST_LABEL)
    lines = [_verdict(summary)]
    for label, text in rows:
        is_wide = len(label) > width
        lines += [f"  {label}"] * is_wide + [f"  {'' if is_wide else label:<{width}}  {text}"]
    lines += [f"Warning: {warning}" for warning in summary.get("warnings", ())]
    if not summary["converged"] and "displacement" in summary:
        lines.append("NOT CONVERGED: these figures are of the last iterate. Do not rely on them.")
    return "\n".join(lines)


def _verdict(summary: Summary) -> str:
    if summary["converged"]:
        return f"{summary['case']}: converged to rtol {summary['rtol']:g}."
    verdict = "NO SOLUTION" if summary["reason"] == Reason.NO_SOLUTION else "NOT CONVERGED"
    return f"{summary['case']}: {verdict}. {summary['message'] or summary['reason']}"


def _answer_rows(summary: Summary) -> Iterator[_Row]:
    if "displacement" in summary:
        yield "Displacement", f"up to {_number(summary['displacement']['max_magnitude'])}"
    if "max_von_mises" in summary:
        yield "Von Mises stress", f"up to {_number(summary['max_von_mises'])}"
    if "load" in summary:
        yield "Applied load", _vector(summary["load"])
    for support in summary.get("supports", ()):
        yield label_of(support), _resultants(support, summary)
    yield from _joint_rows(summary)
    for contact in summary["contacts"]:
        if not contact["active_nodes"]:
            yield label_of(contact), "no contact"
            continue
        nodes = _count(contact["active_nodes"], "node")
        yield label_of(contact), f"force {_vector(contact['force'])}, {nodes} in contact"
        pressure = _number(contact["max_pressure"])
        penetration = _number(contact["max_penetration"], 2)
        yield "", f"pressure up to {pressure}, penetration up to {penetration}"
        if "friction_force" in contact:
            states = f"{contact['stick_nodes']:,} stick and {contact['slip_nodes']:,} slip"
            yield "", f"{states}, by up to {_number(contact['max_slip'], 3)}"
    if "checks" in summary:
        checks = summary["checks"].items()
        yield "Checks", ", ".join(f"{k.replace('_', ' ')} {_number(v, 2)}" for k, v in checks)


def _joint_rows(summary: Summary) -> Iterator[_Row]:
    for spring in summary.get("springs", ()):
        yield label_of(spring), _resultants(spring, summary)
    for tie in summary.get("ties", ()):
        yield label_of(tie), f"force {_vector(tie['force'])}, on an area of {_number(tie['area'])}"
    for bolt in summary.get("bolts", ()):
        shortening = _number(bolt["shortening"], 3)
        yield label_of(bolt), f"force {_number(bolt['force'])}, shortened by {shortening}"
    for coupling in summary.get("couplings", ()):
        turned = f", rotation {_vector(coupling['rotation'])}" if coupling["rotation"] else ""
        yield label_of(coupling), f"displacement {_vector(coupling['displacement'])}{turned}"
    for equation in summary.get("equations", ()):
        yield label_of(equation), f"force {_number(equation['force'])}"
    nodes = summary.get("reference_nodes", [])
    for node in nodes[:_MOST_NODES]:
        keys = [key for key in ("displacement", "rotation", "force", "moment") if any(node[key])]
        yield (
            f"node {node['node']}",
            ", ".join(f"{k} {_vector(node[k])}" for k in keys) or "at rest",
        )
    if nodes[_MOST_NODES:]:
        yield "", f"and {_count(len(nodes) - _MOST_NODES, 'more reference node')}"


def _resultants(entry: Summary, summary: Summary) -> str:
    force = f"force {_vector(entry['force'])}"
    if "moment" not in entry:
        return force
    leverage = summary["diameter"] * max(abs(part or 0) for part in entry["force"])
    return f"{force}, moment {_vector(entry['moment'], leverage)}"


def _effort_rows(summary: Summary) -> Iterator[_Row]:
    sizes, steps = summary["sizes"], summary["steps"]
    unknowns, parts = _count(sizes["unknowns"], "unknown"), _count(sizes["subdomains"], "subdomain")
    yield "Model", f"{summary['physics']}, {unknowns} in {parts}"
    if "load_steps" in summary:
        yield "Load steps", f"{len(summary['load_steps'])}; the figures above are of the last"
    yield "Steps", f"{_steps_taken(summary)}; {_count(steps['dual_products'], 'dual product')}"
    cost = f"{summary['seconds']['total']:.1f} s on {_count(summary['ranks'], 'rank')}"
    if summary.get("peak_memory_mb"):
        cost += f", up to {summary['peak_memory_mb']:,.0f} MB a rank"
    yield "Cost", cost


def _steps_taken(summary: Summary) -> str:
    steps, by_method = summary["steps"], []
    taken = ", ".join(f"{steps[key]} {word}" for key, word in _STEP_KINDS.items() if steps.get(key))
    if taken:
        by_method.append(f"{taken} by {_METHODS.get(summary.get('mprgp', ''), 'MPRGP')}")
    if steps.get("direct"):
        by_method.append(_count(steps["direct"], "direct solve"))
    return ", then ".join(by_method) or "none"


def label_of(entry: Summary) -> str:
    """A support or contact as the case file knows it."""
    if "between" in entry:
        return f"{entry['name']} between {' and '.join(entry['between'])}"
    return f"{entry['name']} on {entry['on']}" if entry.get("on") else str(entry["name"])


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _number(value: float | None, digits: int = 5) -> str:
    if value is None or not math.isfinite(value):
        return "(not finite)"
    return f"{value + 0.0:.{digits}g}"  # the sum turns -0 into 0


def _vector(values: Sequence[float | None], scale: float = 0) -> str:
    """Components that are noise beside the largest one, or beside the scale, read 0."""
    noise = _NOISE * max([scale, *(abs(v) for v in values if v and math.isfinite(v))])
    texts = [_number(0.0 if v and abs(v) < noise else v) for v in values]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"
