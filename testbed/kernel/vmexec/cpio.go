//go:build linux

package main

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// archive writes the "newc" cpio format of an initramfs. It keeps its first error for close.
type archive struct {
	w     *bufio.Writer
	inode int
	err   error
}

func newArchive(w io.Writer) *archive { return &archive{w: bufio.NewWriter(w)} }

func (a *archive) add(name string, mode uint32, data []byte) {
	name = strings.TrimPrefix(name, "/") + "\x00"
	a.inode++
	header := []byte("070701")
	// Inode, mode, owner, group, links, time, size, four device numbers, name size, checksum.
	for _, field := range []int{a.inode, int(mode), 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name), 0} {
		header = fmt.Appendf(header, "%08x", field)
	}
	for _, part := range [][]byte{append(header, name...), data} {
		_, _ = a.w.Write(part) // the writer keeps its error for Flush
		_, _ = a.w.Write(make([]byte, -len(part)&3))
	}
}

func (a *archive) addFile(name, source string) {
	data, err := os.ReadFile(source)
	a.err = cmp.Or(a.err, err)
	a.add(name, syscall.S_IFREG|0o755, data)
}

func (a *archive) addTree(root string) {
	err := fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.IsDir():
			a.add(name, syscall.S_IFDIR|0o755, nil)
		case entry.Type() == fs.ModeSymlink:
			var target string
			target, err = os.Readlink(filepath.Join(root, name))
			a.add(name, syscall.S_IFLNK|0o777, []byte(target))
		default:
			a.addFile(name, filepath.Join(root, name))
		}
		return err
	})
	a.err = cmp.Or(a.err, err)
}

func (a *archive) close() error {
	a.add("TRAILER!!!", 0, nil)
	return cmp.Or(a.err, a.w.Flush())
}
