"""The interfaces for PettingZoo, Gymnasium and the learning libraries: thin layers on `Worlds`."""
