# Build from the repository's root: docker build -f deploy/Dockerfile -t streamapt:0.1.0 .
FROM python:3.11-slim AS build
COPY pyproject.toml README.md LICENSE /src/
COPY streamapt /src/streamapt
RUN python -m venv /opt/streamapt && /opt/streamapt/bin/pip install --no-cache-dir "/src[avro,otlp]"

FROM python:3.11-slim
COPY --from=build /opt/streamapt /opt/streamapt
RUN useradd --uid 10001 --no-create-home streamapt
# Compile now, and for any processor of this architecture, so that a container starts in seconds.
ENV PATH=/opt/streamapt/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/streamapt \
    NUMBA_CPU_NAME=generic \
    STREAMAPT_METRICS_HOST=0.0.0.0 \
    STREAMAPT_METRICS_PORT=9464
RUN streamapt compile && chmod -R a+rX /var/cache/streamapt
USER 10001
EXPOSE 9464
ENTRYPOINT ["streamapt"]
CMD ["serve"]
