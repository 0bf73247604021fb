import argparse
import tomllib
from pathlib import Path

from tests.real_data.download import download_all

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description="Download the real files that the tests and the manual read."
    )
    parser.add_argument("folder", type=Path, help="where to put them; name it in XSPHERE_DATA_DIR")
    sources = tomllib.loads(Path(__file__).with_name("sources.toml").read_text(encoding="utf-8"))
    failures = download_all(sources, parser.parse_args().folder)
    parser.exit(bool(failures), "".join(f"{name}: {cause}\n" for name, cause in failures.items()))
