"""The interfaces for PettingZoo, Gymnasium and the learning libraries: thin views of `Worlds`."""
