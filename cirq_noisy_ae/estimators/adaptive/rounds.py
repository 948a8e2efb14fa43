"""The rounds of one adaptive run. docs/design.md derives the rules."""

from cirq_noisy_ae import progress
from cirq_noisy_ae.estimators.adaptive import opening
from cirq_noisy_ae.estimators.adaptive.allowed import Allowed, Resumed
from cirq_noisy_ae.estimators.adaptive.climb import Climb
from cirq_noisy_ae.estimators.adaptive.depth_choice import poor_gain
from cirq_noisy_ae.estimators.adaptive.designer import Designer
from cirq_noisy_ae.estimators.adaptive.stopping import Goal
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.model_choice import first_choice


def collect(run: Run, allowed: Allowed, goal: Goal | None) -> None:
    """Runs rounds until the budget is spent, or ε is reached or out of reach."""
    climb, designer = Climb(run, allowed, goal), Designer(run, allowed, goal)

    def next_round(inherited: bool) -> bool:
        """Sends a round, and returns whether there may be another."""
        if not run.counts.queries:
            return allowed.send(opening.first_round(run, allowed, goal))
        # Counts from elsewhere may already be the end of a run, which only a fit can tell.
        if goal and inherited and (goal.reached() or goal.out_of_reach(designer.outlook())):
            return False
        if climb.goes_on():
            return climb.send()
        if goal and goal.reached():
            return False
        outlook = designer.outlook()
        return not (goal and goal.out_of_reach(outlook)) and designer.send(outlook)

    going, inherited = True, True
    while going and (not run.counts.queries or (allowed.rounds_left and allowed.left > 0)):
        try:
            going, inherited = next_round(inherited), False
        except Resumed:
            # Those rounds may have left less than one shot's worth, and still have been the last.
            longest = max(tally.setting.queries for tally in run.counts)
            going, inherited = allowed.left > allowed.tariff.of(longest), True
    progress.report("Estimating", 1, 1)
    if not run.counts.queries:  # The other parts of a sum have left it nothing.
        return

    if goal and not goal.reached():
        run.warnings.append(goal.shortfall(designer.outlook()))
    if not first_choice(run.counts, run.model).decays:
        run.warnings.append(
            "The depths were chosen for a device with no noise, and would not show any. "
            "The interval holds only on such a device."
        )
    if run.counts.gate_noise and allowed.max_depth:
        run.warnings += poor_gain(run.analyse(), allowed)
