"""The main loop of `Adaptive`. A round is a batch of circuits, chosen from the counts so far.

1. `opening` chooses the first round, a schedule of growing depths.
2. `Climb` sends rounds of a few shots, ever deeper, while the uncertainty of θ limits the depth.
3. `Designer` sends large rounds by an optimal design, once noise or a limit holds the depth back.

`Allowed` holds the budget and the limits. `Goal` holds ε, the half-width that the user asked for,
if any. docs/design.md derives the rules.
"""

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
        # Inherited counts come from a checkpoint file or an earlier call. They may already end the
        # run, which only a fit can tell.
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
            # A checkpoint file supplied other rounds. If they leave no more than the cost of their
            # longest shot, they are taken to be a finished run.
            longest = max(tally.setting.queries for tally in run.counts)
            going, inherited = allowed.left > allowed.tariff.of(longest), True
    progress.report("Estimating", 1, 1)
    if not run.counts.queries:  # The other terms of a sum have used up the shared budget.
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
