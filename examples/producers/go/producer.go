// Publishes one event: KAFKA_BROKERS=127.0.0.1:9092 go run .
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

type event struct {
	// With an id, a record that is written twice is still delivered once.
	ID        string    `json:"id"`
	Type      string    `json:"type"`
	AccountID int       `json:"accountId"`
	Time      time.Time `json:"time"`
	Data      any       `json:"data"`
}

func publish(key string, e event) error {
	value, err := json.Marshal(e)
	if err != nil {
		return err
	}
	brokers := cmp.Or(os.Getenv("KAFKA_BROKERS"), "127.0.0.1:9092")
	client, err := kgo.NewClient(kgo.SeedBrokers(strings.Split(brokers, ",")...))
	if err != nil {
		return err
	}
	defer client.Close()

	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	record := &kgo.Record{Topic: cmp.Or(os.Getenv("KAFKA_TOPIC"), "trips"), Key: []byte(key), Value: value}
	return client.ProduceSync(ctx, record).FirstErr()
}

func main() {
	data := map[string]any{"trip": map[string]any{"id": 42, "title": "Fjords by rail, from Go"}}
	updated := event{ID: rand.Text(), Type: "trip.updated", AccountID: 123, Time: time.Now(), Data: data}
	// The key keeps one trip's events in order.
	if err := publish("trip-42", updated); err != nil {
		log.Fatal(err)
	}
	fmt.Println(updated.ID)
}
