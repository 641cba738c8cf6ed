FROM python:3.12-slim
WORKDIR /src
COPY pyproject.toml README.md ./
COPY pipeline pipeline
COPY producers producers
RUN pip install --no-cache-dir . && useradd --create-home sak
USER sak
WORKDIR /home/sak
COPY examples examples
# Compile the kernels now, so that containers start at once.
RUN sak replay examples/probes.jsonl
ENTRYPOINT ["sak"]
