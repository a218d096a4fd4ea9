// Receives webhooks in the `mobile-calendar` dialect: WEBHOOK_SECRET=… go run receiver.go
package main

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
)

const maxBodyBytes = 8 << 20

func isGenuine(secret, signature string, body []byte) bool {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(body)
	return hmac.Equal([]byte(signature), []byte("sha256="+hex.EncodeToString(mac.Sum(nil))))
}

func main() {
	secret := os.Getenv("WEBHOOK_SECRET")
	if secret == "" {
		log.Fatal("set WEBHOOK_SECRET to the webhook's secret")
	}
	receive := func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
		if err != nil || !isGenuine(secret, r.Header.Get("X-MC-Signature"), body) {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		// Here you would queue the event, unless you have seen its webhookId, and later fetch
		// the reservation from data.links.self.
		fmt.Printf("%s\n", body)
		w.WriteHeader(http.StatusNoContent)
	}
	log.Fatal(http.ListenAndServe("127.0.0.1:"+cmp.Or(os.Getenv("PORT"), "9000"), http.HandlerFunc(receive)))
}
