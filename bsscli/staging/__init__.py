"""Writing a folder of files so that it is whole or absent, whenever and however a run ends."""
