package storage

// The suite swaps and breaks the transformer and the codec of a running storage. Those fields are private, so the
// storage gets these stand-ins from the start.

import (
	"context"
	"errors"
	"sync/atomic"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/storage/value"
)

var errBroken = errors.New("broken on purpose")

type swappableTransformer struct {
	base    *suite.PrefixTransformer
	current atomic.Pointer[value.Transformer]
	broken  atomic.Bool
}

func newTransformer() *swappableTransformer {
	s := &swappableTransformer{base: suite.NewPrefixTransformer([]byte(valuePrefix), false)}
	var first value.Transformer = s.base
	s.current.Store(&first)
	return s
}

func (s *swappableTransformer) TransformFromStorage(ctx context.Context, data []byte, about value.Context) ([]byte, bool, error) {
	if s.broken.Load() {
		return nil, false, errBroken
	}
	return (*s.current.Load()).TransformFromStorage(ctx, data, about)
}

func (s *swappableTransformer) TransformToStorage(ctx context.Context, data []byte, about value.Context) ([]byte, error) {
	return (*s.current.Load()).TransformToStorage(ctx, data, about)
}

func (s *swappableTransformer) UpdateTransformer(modify suite.TransformerModifier) (undo func()) {
	next := modify(*s.current.Load())
	previous := s.current.Swap(&next)
	return func() { s.current.Store(previous) }
}

func (s *swappableTransformer) UpdatePrefixTransformer(modify suite.PrefixTransformerModifier) (undo func()) {
	// A new one, since the suite changes what it is given.
	return s.UpdateTransformer(func(value.Transformer) value.Transformer { return modify(newTransformer().base) })
}

type breakableCodec struct {
	runtime.Codec
	broken atomic.Bool
}

func (c *breakableCodec) Decode(data []byte, kind *schema.GroupVersionKind, into runtime.Object) (runtime.Object, *schema.GroupVersionKind, error) {
	if c.broken.Load() {
		return nil, nil, errBroken
	}
	return c.Codec.Decode(data, kind, into)
}

// corruptionError gives an error of the private type by which the storage knows a corrupt object.
func corruptionError(ctx context.Context) error {
	failing := newTransformer()
	failing.broken.Store(true)
	_, _, err := etcd3.WithCorruptObjErrorHandlingTransformer(failing).TransformFromStorage(ctx, nil, nil)
	return err
}
