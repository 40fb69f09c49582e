"""The gateway: cache, belief, policies, the slot logic and its daemon."""
