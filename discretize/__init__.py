"""Iterations of the flows. `lqrflow` exports the public names.

stepsizes          the rules that choose η
rule_choice        which of them a run gets
schemes/           forward Euler, Heun and implicit Euler
euler              the loop K ← K + η·direction
iterate            a field as an iteration
iteration          such a run under way
forecast           whether it will arrive at all
messages           the sentences with which an iteration ends
compare            an iteration beside its flow
simulation         many rollouts at once
rollouts           the gradient from their costs alone
model_free         that estimate as a field
rollout_iteration  its run under way
"""
