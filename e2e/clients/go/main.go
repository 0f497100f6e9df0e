// A device that uses golang.org/x/oauth2 with its defaults. It prints its user code, each answer to a poll, and its token.
package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"

	"golang.org/x/oauth2"
)

// printErrors shows the test what the library is told, and changes nothing.
type printErrors struct{}

func (printErrors) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil || response.StatusCode == http.StatusOK {
		return response, err
	}
	body, err := io.ReadAll(response.Body)
	fmt.Printf("%s\n", body)
	response.Body = io.NopCloser(bytes.NewReader(body))
	return response, err
}

func main() {
	portal := os.Args[1]
	config := oauth2.Config{
		ClientID: "wicket-cli",
		Endpoint: oauth2.Endpoint{DeviceAuthURL: portal + "/enroll", TokenURL: portal + "/auth/token"},
	}
	ctx := context.WithValue(context.Background(), oauth2.HTTPClient, &http.Client{Transport: printErrors{}})
	started, err := config.DeviceAuth(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(started.UserCode)
	token, err := config.DeviceAccessToken(ctx, started)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(token.AccessToken)
}
