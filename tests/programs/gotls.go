// A client and a server of TLS on loopback. The server echoes, and the client sends each line of its input, or of
// its arguments, and waits for the echo. Before each line of input it prints "ready".
package main

import (
	"bufio"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"math/big"
	"os"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func main() {
	public, key, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	chain := [][]byte{must(x509.CreateCertificate(rand.Reader, template, template, public, key))}
	config := &tls.Config{Certificates: []tls.Certificate{{Certificate: chain, PrivateKey: key}}, InsecureSkipVerify: true}
	listener, done := must(tls.Listen("tcp", "127.0.0.1:0", config)), make(chan bool)
	go func() {
		server := must(listener.Accept())
		must(io.Copy(server, server))
		done <- server.Close() == nil
	}()
	client := must(tls.Dial("tcp", listener.Addr().String(), config))
	exchange := func(text string) {
		must(client.Write([]byte(text)))
		must(io.ReadFull(client, make([]byte, len(text))))
	}
	for _, text := range os.Args[1:] {
		exchange(text)
	}
	if len(os.Args) == 1 {
		exchange("first")
		for input := bufio.NewScanner(os.Stdin); must(fmt.Println("ready")) > 0 && input.Scan(); {
			exchange(input.Text())
		}
	}
	client.CloseWrite()
	<-done
}
