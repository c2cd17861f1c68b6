# Release files, and their test.
.PHONY: dist deb test-dist test-monitoring

PLATFORMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64
HOST := $(shell go env GOHOSTOS)-$(shell go env GOHOSTARCH)
DIST_CACHE := $(dir $(TOOLS))dist

dist: $(PLATFORMS:%=dist/mpte-%) $(patsubst linux-%,dist/mpte_%.deb,$(filter linux-%,$(PLATFORMS)))
	cd dist && shasum -a 256 $(^F) >SHA256SUMS

# The package for this machine alone, as dist/mpte_ARCH.deb.
deb:
	$(MAKE) dist PLATFORMS=$(HOST)

dist/mpte-%: always
	CGO_ENABLED=0 GOOS=$(word 1,$(subst -, ,$*)) GOARCH=$(word 2,$(subst -, ,$*)) \
		go build -buildvcs=auto -trimpath -ldflags '-s -w' -o $@ ./cmd/mpte

dist/mpte_%.deb: dist/mpte-linux-% dist/mpte-$(HOST)
	$(call apt-need,dpkg-deb,dpkg)
	packaging/deb/build.sh $< $* $@ dist/mpte-$(HOST)

# Go knows better than make what is out of date.
.PHONY: always
always:

# debootstrap can leave /proc mounted, so it gets a mount namespace of its own.
$(DIST_CACHE)/debian:
	$(call apt-need,debootstrap,debootstrap)
	$(AS_ROOT) rm -rf $@.new
	mkdir -p $(@D)
	$(AS_ROOT) unshare --mount debootstrap --variant=minbase --include=systemd-sysv,kmod,sudo,curl,openssl \
		$$(. /etc/os-release && echo $$VERSION_CODENAME) $@.new \
		$$(apt-get indextargets --format '$$(REPO_URI)' 'Label: Debian' | head -n 1) >/dev/null
	$(AS_ROOT) mv $@.new $@

# Installs the last commit with go install, and the .deb in a new Debian, which it boots to follow docs/deployment.md.
test-dist: deb $(LINUX_CACHE)/kernel $(DIST_CACHE)/debian
	$(call apt-need,qemu-system-x86_64,qemu-system-x86)
	$(call apt-need,mke2fs,e2fsprogs)
	testbed/dist/go-install.sh
	go run ./testbed/manual -all docs/deployment.md >$(DIST_CACHE)/deployment.sh
	$(AS_ROOT) testbed/dist/deb.sh dist/mpte_amd64.deb $(DIST_CACHE)/debian $(LINUX_CACHE)/kernel $(DIST_CACHE)/deployment.sh

$(DIST_CACHE)/prometheus: testbed/unpack.sh
	$(AS_ROOT) apt-get -qq update
	testbed/unpack.sh $@ prometheus $$(apt-cache depends prometheus | awk '/Depends: promtool/ { print $$2 }')
	touch $@

# Has Prometheus's own tool judge the metrics, the alerts and the dashboard's queries.
test-monitoring: $(DIST_CACHE)/prometheus
	PROMTOOL=$</usr/bin/promtool go test -count=1 -run 'Metrics|Alerts' -v ./testbed/manual
