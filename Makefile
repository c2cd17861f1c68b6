GOLANGCI_LINT := v2.13.2
BUF := v1.72.0
# Every build tag that a test hides behind.
TAGS := soak,kernel,clab,browser,bench
TOOLS := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/gobgp-mpte/tools

# What several files of mk/ use must be set before any is read.
LINUX_CACHE := $(CURDIR)/.cache/linux
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
# Passed to go test, as in: make test-kernel TESTFLAGS='-run FRR'
TESTFLAGS ?=

# apt-need installs package $(2) unless program $(1) is there.
apt-need = command -v $(1) >/dev/null || { $(AS_ROOT) apt-get -qq update && $(AS_ROOT) apt-get -qq install -y --no-install-recommends $(2); }

.PHONY: build test test-race test-soak lint vet generate

build:
	CGO_ENABLED=0 go build -trimpath -o bin/mpte ./cmd/mpte

test:
	go test ./...

test-race:
	GORACE='suppressions="$(CURDIR)/.ci/race-suppressions"' go test -race -short ./...

# The long runs: crashes of real processes, other BGP implementations, many seeds.
# It takes only the packages whose tests the tag changes, and starts with testbed, which mostly waits.
TEST_FILES := {{.ImportPath}} {{.TestGoFiles}} {{.XTestGoFiles}}
test-soak:
	go test -tags soak -p 3 -timeout 20m $$(go list -tags soak -f '$(TEST_FILES)' ./... | grep -vxF "$$(go list -f '$(TEST_FILES)' ./...)" | cut -d' ' -f1 | sort -r)

vet:
	go build ./...
	go vet -tags $(TAGS) ./...

lint: $(TOOLS)/$(GOLANGCI_LINT)/golangci-lint
	$< run ./...

$(TOOLS)/$(GOLANGCI_LINT)/golangci-lint:
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT)

generate:
	GOBIN=$(TOOLS) go install github.com/bufbuild/buf/cmd/buf@$(BUF)
	GOBIN=$(TOOLS) go install google.golang.org/protobuf/cmd/protoc-gen-go connectrpc.com/connect/cmd/protoc-gen-connect-go
	cd proto && PATH=$(TOOLS):$$PATH sh -c 'buf lint && buf generate'

include $(wildcard mk/*.mk)
