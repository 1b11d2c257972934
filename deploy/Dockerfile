# From the repository's root: docker build -f deploy/Dockerfile -t streamreg .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md ./
COPY streamreg streamreg
COPY connectors connectors
RUN python -m venv /opt/streamreg \
    && /opt/streamreg/bin/pip install --no-cache-dir -c requirements.lock ".[confluent,protobuf]"
# The kernels go to /opt/streamreg/share, where no volume hides them and they are only read.
COPY deploy/precompile.py deploy/
RUN /opt/streamreg/bin/python deploy/precompile.py

FROM python:3.12-slim
COPY --from=build /opt/streamreg /opt/streamreg
RUN useradd --uid 10001 --home-dir /var/lib/streamreg --create-home streamreg
USER 10001
WORKDIR /var/lib/streamreg
ENV PATH=/opt/streamreg/bin:$PATH \
    NUMBA_CACHE_DIR=/var/lib/streamreg/kernels \
    STREAMREG_METRICS__HOST=0.0.0.0
EXPOSE 9753
# With metrics.tls it asks again over TLS. It sends no secret, and the certificate is for another name.
HEALTHCHECK CMD ["python", "-c", "import ssl, urllib.request as r\nu = '://127.0.0.1:9753/healthz'\ntry: r.urlopen('http' + u)\nexcept OSError: r.urlopen('https' + u, context=ssl._create_unverified_context())"]
ENTRYPOINT ["streamreg"]
CMD ["serve"]
