FROM python:3.11-slim AS wheels
WORKDIR /source
COPY . .
RUN pip wheel --no-cache-dir --wheel-dir /wheels .

# A cached kernel is used only on the CPU model that it was compiled for. Naming a baseline makes
# the cache valid wherever the image runs. x86-64-v3 needs AVX2.
FROM python:3.11-slim AS cpu-amd64
ENV NUMBA_CPU_NAME=x86-64-v3
FROM python:3.11-slim AS cpu-arm64
ENV NUMBA_CPU_NAME=generic

# This names one of the two stages above, not an image that could have a tag.
# hadolint ignore=DL3006
FROM cpu-${TARGETARCH} AS installed
ENV NUMBA_CPU_FEATURES=""
RUN --mount=from=wheels,source=/wheels,target=/wheels \
    pip install --no-cache-dir --no-index /wheels/*.whl

FROM installed AS kernels
RUN NUMBA_CACHE_DIR=/opt/kernels python -c "import online_submod; online_submod.warm_up()" \
    && chmod -R a+rX /opt/kernels

FROM installed
RUN useradd --uid 10001 --no-log-init --create-home submod \
    && install --directory --owner submod /var/lib/online-submod
COPY --from=kernels /opt/kernels /opt/kernels
COPY --chmod=755 deploy/image/entrypoint.sh /usr/local/bin/entrypoint.sh
ENV KERNELS=/opt/kernels \
    NUMBA_CACHE_DIR=/tmp/kernels \
    ONLINE_SUBMOD_LISTEN=0.0.0.0:8321 \
    ONLINE_SUBMOD_STATE_DIR=/var/lib/online-submod
USER 10001
VOLUME /var/lib/online-submod
EXPOSE 8321
HEALTHCHECK --interval=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8321/readyz')"]
ENTRYPOINT ["entrypoint.sh"]
CMD ["serve"]
