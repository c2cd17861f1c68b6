# The node image, for those who can reach a registry. "make image" builds one without.
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags=-s -o /mpte ./cmd/mpte

FROM debian:bookworm-slim
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends etcd-server iproute2 iputils-ping iperf3 openssl procps tcpdump \
 && rm -rf /var/lib/apt/lists/* \
 && printf '210 mpte\n211 mpte-igp\n' >/etc/iproute2/rt_protos.d/mpte.conf
COPY --from=build /mpte /usr/local/bin/mpte
CMD ["sh"]
