"""Results, their files, and pictures."""

import warnings

# PyVista loads a downloader, which asks a notebook for widgets that nothing here uses.
warnings.filterwarnings("ignore", "IProgress not found", module="tqdm.auto")
