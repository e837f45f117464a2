FROM python:3.11-slim AS wheels
# The package's extras, separated by commas: --build-arg EXTRAS=embed,parquet
ARG EXTRAS=""
WORKDIR /source
COPY . .
RUN python deploy/image/check_extras.py "$EXTRAS" \
    && pip wheel --no-cache-dir --wheel-dir /wheels ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.11-slim
RUN --mount=type=bind,from=wheels,source=/wheels,target=/wheels \
    pip install --no-cache-dir --no-index /wheels/*.whl

# A cached kernel is used only on the CPU model that it was compiled for. Naming a baseline makes
# the cache valid wherever the image runs. x86-64-v3 needs AVX2. The entry point reads the name.
ENV KERNELS=/opt/kernels \
    NUMBA_CPU_FEATURES=""
RUN case "$(uname -m)" in x86_64) cpu=x86-64-v3 ;; *) cpu=generic ;; esac \
    && NUMBA_CPU_NAME="$cpu" NUMBA_CACHE_DIR="$KERNELS" \
    python -c "import online_submod; online_submod.warm_up()" \
    && echo "$cpu" > "$KERNELS/cpu" \
    && chmod -R a+rX "$KERNELS"

RUN useradd --uid 10001 --no-log-init --create-home submod \
    && install --directory --owner submod /var/lib/online-submod
COPY --chmod=755 deploy/image/entrypoint.sh deploy/image/healthcheck.py /usr/local/bin/
ENV NUMBA_CACHE_DIR=/tmp/kernels \
    ONLINE_SUBMOD_LISTEN=0.0.0.0:8321 \
    ONLINE_SUBMOD_STATE_DIR=/var/lib/online-submod
USER 10001
VOLUME /var/lib/online-submod
EXPOSE 8321
HEALTHCHECK --interval=10s --start-period=60s CMD ["healthcheck.py"]
ENTRYPOINT ["entrypoint.sh"]
CMD ["serve"]
