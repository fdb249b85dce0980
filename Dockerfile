FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md ./
COPY shared shared
COPY services services
COPY market market
COPY cli cli
COPY docs docs
COPY examples examples
RUN python -m venv /opt/gridclear \
    && /opt/gridclear/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin gridclear \
    && install --directory --owner gridclear --group gridclear /data
COPY --from=build /opt/gridclear /opt/gridclear
ENV PATH=/opt/gridclear/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000 9100
ENTRYPOINT ["gridclear"]
CMD ["serve", "--host", "0.0.0.0"]
