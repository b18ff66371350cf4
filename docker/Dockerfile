# The toolkit alone; OAI comes from its own images. From the project's root:
#   docker build -f docker/Dockerfile -t oai-bridge .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY asn1 asn1
COPY codec codec
COPY tracer tracer
COPY scenarios scenarios
COPY oai_bridge oai_bridge
# Some dependencies have no wheel on some platforms.
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
RUN python -m venv /opt/oai-bridge && /opt/oai-bridge/bin/pip install --no-cache-dir .

FROM python:3.11-slim
COPY --from=build /opt/oai-bridge /opt/oai-bridge
# The caches go to /tmp, so that the image runs under any --user.
ENV PATH=/opt/oai-bridge/bin:$PATH PYTHONUNBUFFERED=1 XDG_CACHE_HOME=/tmp/cache \
    MPLCONFIGDIR=/tmp/matplotlib NUMBA_CACHE_DIR=/tmp/numba
RUN useradd --uid 1000 bridge && install --directory --owner bridge /results
USER bridge
WORKDIR /results
ENTRYPOINT ["oai-bridge"]
CMD ["--help"]
