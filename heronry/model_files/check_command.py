"""`heronry check`."""

from ecosystem.errors import InputError
from heronry.shared.terminal import options
from heronry.shared.terminal.printing import say
from heronry.shared.wording import counted


def check(model: options.Model) -> None:
    """Check a model under every scenario, and warn of likely slips."""
    from ecosystem.slips import unused_parameters
    from heronry.model_files.instants import event_names
    from heronry.shared.load import open_text
    from heronry.shared.settings import vet, warn

    text = open_text(model)
    default = text.build()
    default.report_times()
    text.scenarios.refuse_too_many_to_check()
    # Those that extend a scenario repeat its faults and slips, which are said once.
    slips = dict.fromkeys(
        [*unused_parameters(default, text.scenarios.words).values(), *vet(default)], ""
    )
    faults: dict[str, str] = {}
    for scenario in default.scenarios:
        try:
            built = text.build(scenario)
            built.report_times()
            for slip in vet(built):
                slips.setdefault(slip, f' (scenario "{scenario}")')
        except InputError as error:
            faults.setdefault(str(error), scenario)
    for slip, where in slips.items():
        warn(slip + where)
    if faults:
        raise InputError(
            "\n".join(f'{fault} (scenario "{name}")' for fault, name in faults.items())
        )
    declared = (each for each in default.structure.actions if each.kind != "ageing")
    events = len(default.flows) + sum(len(event_names(action)) for action in declared)
    sizes = {
        "stock": len(default.stocks),
        "event": events,
        "parameter": len(default.parameters),
        "scenario": len(default.scenarios),
    }
    parts = [counted(size, noun) for noun, size in sizes.items()]
    if patches := len(default.patches):
        parts.append(f"{patches:,} {'patch' if patches == 1 else 'patches'}")
    say(f"{model} is valid: {', '.join(parts)}.")
