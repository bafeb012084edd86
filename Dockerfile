# docker build -t madgpu .     (add --build-arg CUDA=13 for driver 580 or later)
# docker run --gpus all -v madgpu:/data madgpu

FROM python:3.12-slim AS build
ARG CUDA=12
RUN apt-get update && apt-get install -y --no-install-recommends g++
COPY pyproject.toml CMakeLists.txt README.md /source/
COPY kernels /source/kernels
COPY madgpu /source/madgpu
RUN python -m venv /opt/madgpu \
    && /opt/madgpu/bin/pip install --no-cache-dir "/source[cuda${CUDA},cloud,dask]"

FROM python:3.12-slim
COPY --from=build /opt/madgpu /opt/madgpu
RUN useradd --create-home --uid 1000 madgpu && install -d -o madgpu -g madgpu /data
# The caches are in /tmp so that any --user can write them. The NVIDIA variables make the
# container toolkit mount the driver into an image that is not NVIDIA's.
ENV PATH=/opt/madgpu/bin:$PATH \
    CUPY_CACHE_DIR=/tmp/cupy \
    MPLCONFIGDIR=/tmp/matplotlib \
    NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER madgpu
WORKDIR /data
VOLUME /data
# No shell in between: madgpu is process 1, and `docker stop` reaches it.
ENTRYPOINT ["madgpu"]
CMD ["run", "factors.h5"]
