# The build context is the repository's root.
FROM python:3.12-slim

WORKDIR /src
COPY pyproject.toml README.md ./
COPY rtlfp rtlfp
COPY services services
COPY replay replay
RUN pip install --no-cache-dir . \
    && useradd --create-home rtlfp \
    && install -d -o rtlfp /data /cache

# The kernels are compiled at the first start, for the processor that runs them.
ENV NUMBA_CACHE_DIR=/cache
USER rtlfp
WORKDIR /data
ENTRYPOINT ["rtlfp"]
CMD ["--help"]
