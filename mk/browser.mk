# The web page in Chromium. Screenshots are left in .cache/screenshots.
.PHONY: test-browser

test-browser: etcd
	$(call apt-need,chromium,chromium fonts-inter fonts-dejavu-core)
	go test -tags browser -count=1 -timeout 10m $(TESTFLAGS) ./testbed/browser -screenshots '$(CURDIR)/.cache/screenshots'
