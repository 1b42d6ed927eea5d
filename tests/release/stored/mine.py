def act(observation):
    return observation["queues"] > 0


def make(env, seed):
    return lambda observation: observation["workload"] / 100


def bursts(rng, rate, slot):
    return 2 * (slot % 9 == 0)
