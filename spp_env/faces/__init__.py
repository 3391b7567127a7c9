"""The PettingZoo, Gymnasium and Stable-Baselines3 faces: thin views of `core.worlds.Worlds`."""
