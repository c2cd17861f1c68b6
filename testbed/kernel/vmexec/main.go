//go:build linux

// Vmexec runs a test binary as root on another Linux kernel, under QEMU:
//
//	go test -exec "vmexec -kernel DIR -root DIR" ...
//
// The guest has no disk and no network device. Its file system holds the root
// folder, the test binary, and vmexec itself as init.
package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// Paths in the guest.
const (
	testPath    = "/test"
	argsPath    = "/args.json"
	modulesPath = "/modules"
)

// exitMarker starts the line on which the guest gives the test's exit status.
const exitMarker = "vmexec: exit status "

// modules are loaded in this order.
var modules = []string{
	"net/ipv4/ip_tunnel.ko", "net/mpls/mpls_gso.ko", "net/mpls/mpls_router.ko", "net/mpls/mpls_iptunnel.ko",
	"drivers/net/veth.ko", "drivers/net/tun.ko", "net/llc/llc.ko", "net/802/stp.ko", "net/bridge/bridge.ko",
}

func main() {
	if os.Getpid() == 1 {
		guest()
	}
	kernel := flag.String("kernel", "", "folder that holds an unpacked kernel package")
	root := flag.String("root", "", "folder that becomes the guest's file system")
	flag.Parse()
	status, err := host(*kernel, *root, flag.Args())
	if err != nil {
		fmt.Fprintln(os.Stderr, "vmexec:", err)
		status = 1
	}
	os.Exit(status)
}

func host(kernel, root string, command []string) (int, error) {
	images, _ := filepath.Glob(filepath.Join(kernel, "boot", "vmlinuz-*"))
	if len(images) != 1 || len(command) == 0 {
		return 0, errors.New("usage: vmexec -kernel DIR -root DIR TEST [ARG...], with one boot/vmlinuz-* under the first DIR")
	}
	version := strings.TrimPrefix(filepath.Base(images[0]), "vmlinuz-")
	initramfs, err := os.CreateTemp("", "initramfs")
	if err != nil {
		return 0, err
	}
	defer os.Remove(initramfs.Name())
	defer initramfs.Close()
	if err := pack(initramfs, filepath.Join(kernel, "lib", "modules", version, "kernel"), root, command); err != nil {
		return 0, err
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGQUIT)
	defer stop()
	qemu := exec.CommandContext(ctx, "qemu-system-x86_64",
		"-accel", "tcg", "-smp", "2", "-m", "3G", "-nic", "none",
		"-display", "none", "-monitor", "none", "-serial", "stdio", "-no-reboot",
		"-kernel", images[0], "-initrd", initramfs.Name(),
		"-append", "console=ttyS0 quiet loglevel=3 panic=-1 mitigations=off nosoftlockup no_timer_check init_on_alloc=0")
	qemu.Stderr = os.Stderr
	console, err := qemu.StdoutPipe()
	if err != nil {
		return 0, err
	}
	if err := qemu.Start(); err != nil {
		return 0, err
	}
	status, err := relay(console)
	return status, errors.Join(err, qemu.Wait())
}

func pack(w io.Writer, moduleDir, root string, command []string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	var args []string
	for _, arg := range command[1:] {
		if !strings.HasPrefix(arg, "-test.testlogfile=") { // a path on the host
			args = append(args, arg)
		}
	}
	encoded, err := json.Marshal(args)
	if err != nil {
		return err
	}
	a := newArchive(w)
	a.addTree(root)
	a.addFile("/init", self)
	a.addFile(testPath, command[0])
	a.add(argsPath, syscall.S_IFREG|0o644, encoded)
	a.add(modulesPath, syscall.S_IFDIR|0o755, nil)
	for _, m := range modules {
		a.addFile(filepath.Join(modulesPath, filepath.Base(m)), filepath.Join(moduleDir, m))
	}
	return a.close()
}

// relay copies the console to standard output, and returns the test's exit status.
func relay(console io.Reader) (int, error) {
	status, failure := 0, errors.New("the guest stopped before the test ended")
	lines := bufio.NewReader(console)
	for {
		line, err := lines.ReadString('\n')
		if err != nil {
			return status, failure
		}
		line = strings.TrimRight(line, "\r\n")
		if number, ok := strings.CutPrefix(line, exitMarker); ok {
			status, failure = strconv.Atoi(number)
		} else if line != "" {
			fmt.Println(line)
		}
	}
}
