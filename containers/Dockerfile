# Build from the repository's root: docker build -f containers/Dockerfile -t micromorph .
FROM debian:13-slim

WORKDIR /opt/micromorph
COPY . .
RUN containers/install.sh

USER micromorph
ENTRYPOINT ["/opt/micromorph/run"]
CMD ["mpirun", "-n", "2", "python", "demos/compression.py"]
