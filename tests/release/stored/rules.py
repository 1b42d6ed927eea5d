import nsb_gym


@nsb_gym.link_policy
def fullest(link):
    return link.packets * link.can_send


def flicker(rng, slot):
    return 1 + slot % 3
