# From the top of the clone: docker build -f deploy/Dockerfile -t heatpilot .
FROM python:3.11.13-slim-bookworm AS build
RUN pip install --no-cache-dir uv==0.13.15
ENV UV_PROJECT_ENVIRONMENT=/opt/heatpilot UV_PYTHON_DOWNLOADS=never UV_COMPILE_BYTECODE=1 UV_LINK_MODE=copy
WORKDIR /src
COPY pyproject.toml uv.lock ./
RUN uv sync --frozen --no-dev --no-install-project
COPY README.md LICENSE ./
COPY heatpilot heatpilot
RUN uv sync --frozen --no-dev --no-editable

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home heatpilot \
    && install -d -o heatpilot -g heatpilot -m 700 /var/lib/heatpilot
COPY --from=build /opt/heatpilot /opt/heatpilot
COPY deploy/synthetic_data.py /opt/heatpilot/
ENV PATH=/opt/heatpilot/bin:$PATH HEATPILOT_STATE=/var/lib/heatpilot
USER 10001:10001
EXPOSE 8080
ENTRYPOINT ["heatpilot"]
CMD ["--help"]
