# Any image of the Debian family with Python 3.11 or later, and its venv module, will do.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
LABEL kalmesh.stage=build
ENV PATH=/opt/kalmesh/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/kalmesh
COPY . /source
# With the wheels of Kalmesh and all that it needs in docker/wheels, the build uses no network and no compiler.
RUN if ls /source/docker/wheels/kalmesh-*.whl >/dev/null 2>&1; then \
        pip install --quiet --no-compile --no-index --find-links /source/docker/wheels kalmesh; \
    else \
        apt-get update -qq && apt-get install -y -qq --no-install-recommends gcc libc6-dev \
            $(test -f "$(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" || echo python3-dev) \
        && pip install --quiet --no-compile /source; \
    fi
# The example run tries the installation, and leaves bytecode for just the modules that are used.
# The examples' recordings then go, or every node would hold the others' data.
RUN cd /opt/kalmesh/lib/python3*/site-packages \
    && find numpy scipy -type d -name tests -prune -exec rm -r {} + \
    && kalmesh --version | grep '(compiled' \
    && kalmesh run nyc-pressure --in-process --out /tmp/trial >/dev/null \
    && python3 -c 'import aiohttp.web, scipy.linalg, scipy.special, zmq.auth.thread' && python3 -m compileall -q kalmesh \
    && rm -r kalmesh/scenarios/data \
    && rm -rf pip pip-* setuptools setuptools-* pkg_resources _distutils_hack distutils-precedence.pth \
        /opt/kalmesh/bin/pip* /opt/kalmesh/share plotly/labextension \
    && install -m 755 /source/docker/health.py /opt/kalmesh/bin/kalmesh-health

FROM ${BASE}
RUN useradd --uid 10001 --user-group --no-create-home --no-log-init kalmesh \
    && install -d -o kalmesh -g kalmesh /state /results
COPY --from=build /opt/kalmesh /opt/kalmesh
ENV PATH=/opt/kalmesh/bin:$PATH OPENBLAS_NUM_THREADS=1
USER 10001:10001
HEALTHCHECK --interval=5s --timeout=10s --start-period=60s CMD ["kalmesh-health"]
ENTRYPOINT ["kalmesh"]
CMD ["--help"]
