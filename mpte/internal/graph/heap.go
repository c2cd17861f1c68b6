package graph

// Heap yields nodes in ascending order of key. Its zero value is empty.
// Unlike container/heap it neither allocates nor calls through an interface.
type Heap struct{ items []item }

type item struct {
	key  Cost
	node Node
}

// Len returns the number of entries.
func (h *Heap) Len() int { return len(h.items) }

// Clear empties h and keeps its memory.
func (h *Heap) Clear() { h.items = h.items[:0] }

// least returns the smallest key, or Far if there is none.
func (h *Heap) least() Cost {
	if len(h.items) == 0 {
		return Far
	}
	return h.items[0].key
}

// Push adds an entry, even if n has one already.
func (h *Heap) Push(key Cost, n Node) {
	h.items = append(h.items, item{})
	items, i := h.items, len(h.items)-1
	for ; i > 0 && items[(i-1)/2].key > key; i = (i - 1) / 2 {
		items[i] = items[(i-1)/2]
	}
	items[i] = item{key, n}
}

// Pop removes an entry with the smallest key.
func (h *Heap) Pop() (Cost, Node) {
	items, size := h.items, len(h.items)-1
	top, last := items[0], items[size]
	i := 0
	for child := 1; child < size; child = 2*i + 1 {
		if items[child+1].key < items[child].key {
			child++
		}
		if items[child].key >= last.key {
			break
		}
		items[i], i = items[child], child
	}
	items[i] = last
	h.items = items[:size]
	return top.key, top.node
}
