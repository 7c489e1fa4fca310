# From the checkout's top folder: rattler-build build --recipe packaging/conda -c conda-forge
package:
  name: thalweg
  version: 0.1.0

source:
  path: ../..

build:
  number: 0
  skip: win
  script:
    # conda-forge lacks the map library, so pip fetches it, and its digests are checked.
    - env -u PIP_NO_INDEX $PYTHON tools/map_library.py
    # The kernels are linked by whatever is called cc.
    - ln -sf "$(command -v "$CC")" "$BUILD_PREFIX/bin/cc"
    - $PYTHON -m pip install --no-deps --no-build-isolation .
  dynamic_linking:
    binary_relocation: false # The kernels need only the C library.
  python:
    entry_points:
      - thalweg = thalweg.files.launch:main

requirements:
  build:
    - ${{ compiler('c') }}
    - if: linux
      then: sysroot_${{ target_platform }} 2.17.*
  host:
    - python >=3.11
    - pip
    - hatchling >=1.27
    - numpy >=1.24
    - numba >=0.61
    - lz4 >=4
  run_constraints:
    # An older one overwrites libsqlite's library, and GDAL then fails to load.
    - sqlite >=3.40
  run:
    - python
    - numpy >=1.24
    - numba >=0.61
    - lz4 >=4
    - rasterio >=1.4
    - pyogrio >=0.10
    - netcdf4 >=1.6
    - openpyxl >=3.1
    - click >=8.1
    - tqdm >=4.66
    - flask >=3.0
    - waitress >=3.0

tests:
  - python:
      imports:
        - thalweg
  - files:
      source:
        - tools/first_use.py
    script:
      - python tools/first_use.py

about:
  summary: Drainage on terrains of any size
  license: GPL-2.0-or-later
  license_file: LICENSE
