package store

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"os"
)

// bbolt trusts its file. Given a damaged one it may follow pointers for ever,
// fault on a goroutine of its own, or fall back in silence on the transaction
// before the last, whose successor has been signalled. This file rules those
// out first, from version 2 of bbolt's layout.
const (
	pageHeaderSize = 16 // id 8, flags 2, count 2, overflow 4
	elementSize    = 16
	// A bucket is its root page 8 and a sequence 8. With root 0, its one page follows.
	bucketHeaderSize = 16

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketLeaf   = 0x01
	// longFreelist, as a count, says that the first entry is the real count.
	longFreelist = 0xffff

	// Offsets in a meta page, after its header.
	metaPageSize = 8
	metaRoot     = 16
	metaFreelist = 32
	metaPages    = 40
	metaTx       = 48
	metaChecksum = 56
)

var native = binary.NativeEndian

// checkPages checks that both meta pages are whole, and that the pages in use
// form a tree inside the file. It panics on an offset out of range: see guard.
func checkPages(path string) error {
	file, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	meta := file[pageHeaderSize:]
	pageSize := uint64(native.Uint32(meta[metaPageSize:]))
	other := file[pageSize+pageHeaderSize:]
	for _, m := range [][]byte{meta, other} {
		sum := fnv.New64a()
		sum.Write(m[:metaChecksum])
		if sum.Sum64() != native.Uint64(m[metaChecksum:]) {
			return damaged("wrong checksum on a meta page")
		}
	}
	if native.Uint64(other[metaTx:]) > native.Uint64(meta[metaTx:]) {
		meta = other
	}
	count := native.Uint64(meta[metaPages:])
	if count*pageSize > uint64(len(file)) {
		return damaged("it is cut short")
	}
	p := pages{file: file, size: pageSize, claimed: make([]bool, count)}
	if err := p.checkFreelist(native.Uint64(meta[metaFreelist:])); err != nil {
		return err
	}
	return p.checkTree(native.Uint64(meta[metaRoot:]))
}

type pages struct {
	file    []byte
	size    uint64
	claimed []bool
}

// claim returns a page, with its overflow, that nothing else has claimed.
func (p *pages) claim(id uint64) (flags, count uint16, body []byte, err error) {
	page := p.file[id*p.size:]
	length := uint64(native.Uint32(page[12:])) + 1
	for i := range length {
		if native.Uint64(page) != id || p.claimed[id+i] {
			return 0, 0, nil, badPage(id)
		}
		p.claimed[id+i] = true
	}
	return native.Uint16(page[8:]), native.Uint16(page[10:]), page[pageHeaderSize : length*p.size : length*p.size], nil
}

func badPage(id uint64) error { return damaged(fmt.Sprintf("page %d is wrong", id)) }

func (p *pages) checkFreelist(id uint64) error {
	flags, short, body, err := p.claim(id)
	if err != nil {
		return err
	}
	count := uint64(short)
	if short == longFreelist {
		count, body = native.Uint64(body), body[8:]
	}
	if flags != freelistPage {
		return badPage(id)
	}
	for i := range count {
		free := native.Uint64(body[8*i:])
		if free < 2 || p.claimed[free] {
			return badPage(id)
		}
		p.claimed[free] = true
	}
	return nil
}

func (p *pages) checkTree(id uint64) error {
	flags, count, body, err := p.claim(id)
	if err != nil {
		return err
	}
	if flags != branchPage && flags != leafPage {
		return badPage(id)
	}
	for i := range int(count) {
		element := body[i*elementSize:]
		word := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		var child uint64
		if flags == branchPage { // position 4, key size 4, page 8
			_, child = element[word(0)+word(1)-1], native.Uint64(element[8:])
		} else if value := element[word(1)+word(2):][:word(3)]; word(0)&bucketLeaf != 0 { // flags, position, key size, value size
			if child = native.Uint64(value); child == 0 && !isInlineLeaf(value[bucketHeaderSize:]) {
				return badPage(id)
			}
		}
		if child != 0 || flags == branchPage {
			if err := p.checkTree(child); err != nil {
				return err
			}
		}
	}
	return nil
}

// isInlineLeaf reports whether page holds only keys and values that lie within it.
func isInlineLeaf(page []byte) bool {
	for i := range int(native.Uint16(page[10:])) {
		element := page[pageHeaderSize+i*elementSize:]
		word := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		if len(element) < elementSize || word(0) != 0 || word(1)+word(2)+word(3) > uint64(len(element)) {
			return false
		}
	}
	return native.Uint16(page[8:]) == leafPage
}
