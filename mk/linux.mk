# Targets that need Debian: the node image, and the tests on a real kernel and in containerlab.
.PHONY: image test-kernel test-clab

IMAGE ?= gobgp-mpte:dev
CONTAINERLAB_VERSION := v0.81.0
CONTAINERLAB ?= $(LINUX_CACHE)/containerlab-$(CONTAINERLAB_VERSION)/containerlab
STATIC_GO := CGO_ENABLED=0 GOOS=linux go

$(LINUX_CACHE)/kernel: testbed/unpack.sh
	$(AS_ROOT) apt-get -qq update
	testbed/unpack.sh $@ $$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends: linux-image/ { print $$2 }')
	touch $@

$(LINUX_CACHE)/guest: testbed/unpack.sh mk/linux.mk
	$(AS_ROOT) apt-get -qq update
	testbed/unpack.sh $@ busybox iproute2 frr openssl
	touch $@

test-kernel: $(LINUX_CACHE)/kernel $(LINUX_CACHE)/guest
	$(call apt-need,qemu-system-x86_64,qemu-system-x86)
	$(STATIC_GO) build -trimpath -o $(LINUX_CACHE)/vmexec ./testbed/kernel/vmexec
	$(STATIC_GO) build -trimpath -ldflags=-s -o $(LINUX_CACHE)/guest/usr/local/bin/mpte ./cmd/mpte
	$(STATIC_GO) test -trimpath -tags kernel -count=1 -p 1 -timeout 30m -v $(TESTFLAGS) \
		-exec "'$(LINUX_CACHE)/vmexec' -kernel '$(LINUX_CACHE)/kernel' -root '$(LINUX_CACHE)/guest'" \
		./server/internal/dataplane/linux ./testbed/kernel

$(LINUX_CACHE)/image: testbed/unpack.sh testbed/clab/rootfs.sh mk/linux.mk
	$(AS_ROOT) apt-get -qq update
	testbed/unpack.sh $@ busybox iproute2 iputils-ping iperf3 tcpdump etcd-server openssl
	testbed/clab/rootfs.sh $@
	touch $@

image: $(LINUX_CACHE)/image
	$(call apt-need,docker,docker.io)
	$(STATIC_GO) build -trimpath -ldflags=-s -o $</usr/local/bin/mpte ./cmd/mpte
	tar -C $< --owner=0 --group=0 -c . | docker import -c 'CMD ["sh"]' \
		-c 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin' - $(IMAGE)

$(CONTAINERLAB):
	GOBIN=$(@D) go install github.com/srl-labs/containerlab@$(CONTAINERLAB_VERSION)

test-clab: image $(CONTAINERLAB)
	CONTAINERLAB=$(CONTAINERLAB) MPTE_IMAGE=$(IMAGE) go test -tags clab -count=1 -timeout 20m -v \
		$(if $(AS_ROOT),-exec 'sudo -E') -run TestDeploy $(TESTFLAGS) ./testbed/clab
