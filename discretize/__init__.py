"""Forward-Euler iterations of the flows. `lqrflow` exports the public names.

stepsizes          the rules that choose η
euler              the loop K ← K + η·field(K)
iterate            a field as an iteration
iteration          such a run under way
forecast           whether it can arrive at all
messages           the sentences with which an iteration ends
compare            an iteration beside its flow
rollouts           the gradient from simulations alone
model_free         that estimate as a field
rollout_iteration  its run under way
"""
