# Envoy in front of doorward and its apps, as printed by `doorward recipe envoy`.
# Print it again when a host, a path or a header changes in doorward.toml.
# No test runs it on Envoy, so try it with `doorward doctor`.

static_resources:
  listeners:
    - name: https
      address:
        socket_address: { address: 0.0.0.0, port_value: 443 }
      additional_addresses: []
      filter_chains:
        - transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              common_tls_context:
                alpn_protocols: [h2, http/1.1]
                tls_certificates:
                  - certificate_chain: { filename: /etc/ssl/site.pem }
                    private_key: { filename: /etc/ssl/site.key }
          filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: front
                use_remote_address: true
                strip_any_host_port: true
                max_request_headers_kb: 96
                upgrade_configs: [{ upgrade_type: websocket }]

                route_config:
                  # These replace the client's, for doorward's own paths and for the app.
                  request_headers_to_add:
                    - header: { key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" }
                      append_action: OVERWRITE_IF_EXISTS_OR_ADD
                    - header: { key: x-forwarded-host, value: "%REQ(:authority)%" }
                      append_action: OVERWRITE_IF_EXISTS_OR_ADD
                    - header: { key: x-forwarded-proto, value: https }
                      append_action: OVERWRITE_IF_EXISTS_OR_ADD
                  request_headers_to_remove:
                    [x-forwarded-method, x-forwarded-uri, x-forwarded-prefix, x-forwarded-port, x-forwarded-server,
                     forwarded, x-real-ip, x-original-url, x-original-uri, x-rewrite-url]
                  virtual_hosts:
                    - name: unknown
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          direct_response: { status: 421 }
                          typed_per_filter_config: &unchecked
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
                            envoy.filters.http.lua:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.LuaPerRoute
                              disabled: true

                    - name: host-auth_example_com
                      domains: ["auth.example.com"]
                      routes:
                        - match: { path: "/.doorward/verify" }
                          direct_response: { status: 404 }
                          typed_per_filter_config: *unchecked
                        - match: { prefix: "/.doorward/" }
                          route: { cluster: doorward, timeout: 0s }
                          typed_per_filter_config: *unchecked
                        - match: { prefix: / }
                          route: { cluster: doorward, timeout: 0s }
                          typed_per_filter_config: *unchecked

                    - name: host-wiki_example_com
                      domains: ["wiki.example.com"]
                      routes:
                        - match: { path: "/.doorward/verify" }
                          direct_response: { status: 404 }
                          typed_per_filter_config: *unchecked
                        - match: { prefix: "/.doorward/" }
                          route: { cluster: doorward, timeout: 0s }
                          typed_per_filter_config: *unchecked
                        # `doorward doctor` sees here what an app would get.
                        - match: { path: "/.doorward-doctor" }
                          route: { cluster: doorward }
                        - match: { prefix: / }
                          route: { cluster: app-wiki_example_com, timeout: 0s }
                          response_headers_to_remove: [service-worker-allowed]

                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: { code: ServiceUnavailable }
                      # What doorward is shown. Envoy sends Authorization unasked.
                      allowed_headers:
                        patterns:
                          - exact: cookie
                          - exact: accept
                          - exact: origin
                          - exact: user-agent
                          - exact: service-worker
                          - exact: x-doorward-token
                          - exact: x-http-method-override
                          - exact: x-http-method
                          - exact: x-method-override
                          - prefix: sec-
                          - prefix: access-control-request-
                      http_service:
                        server_uri: { uri: "http://127.0.0.1:8080", cluster: doorward-verify, timeout: 30s }
                        # Envoy appends the client's path, which doorward ignores here.
                        path_prefix: "/.doorward/verify?redirect=true&path="
                        authorization_request:
                          headers_to_add:
                            - { key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" }
                            - { key: x-forwarded-host, value: "%REQ(:authority)%" }
                            - { key: x-forwarded-method, value: "%REQ(:method)%" }
                            - { key: x-forwarded-proto, value: https }
                            - { key: x-forwarded-uri, value: "%REQ(:path)%" }
                        authorization_response:
                          # Each replaces the client's header.
                          allowed_upstream_headers:
                            patterns:
                              - { exact: X-Forwarded-User, ignore_case: true }
                              - { exact: X-Doorward-Provider, ignore_case: true }
                              - { exact: X-Forwarded-Email, ignore_case: true }
                              - { exact: X-Forwarded-Preferred-Username, ignore_case: true }
                              - { exact: X-Doorward-Name, ignore_case: true }
                              - { exact: X-Doorward-Avatar, ignore_case: true }
                              - { exact: X-Doorward-Role, ignore_case: true }
                              - { exact: X-Doorward-Tenants, ignore_case: true }
                              - { exact: X-Forwarded-Groups, ignore_case: true }
                              - { exact: X-Doorward-Assertion, ignore_case: true }
                              - { exact: X-Doorward-Omitted, ignore_case: true }
                              - { exact: X-Doorward-Token, ignore_case: true }
                              - { exact: X-Webauth-User, ignore_case: true }
                              - { exact: X-Webauth-Email, ignore_case: true }
                              - { exact: X-Webauth-Name, ignore_case: true }
                              - { exact: X-Webauth-Role, ignore_case: true }
                              - { exact: X-Webauth-Groups, ignore_case: true }
                              - { exact: X-Jwt-Assertion, ignore_case: true }
                              - { exact: X-Webauth-Fullname, ignore_case: true }
                              - { exact: X-Forwarded-Mail, ignore_case: true }
                              - { exact: X-Forwarded-Displayname, ignore_case: true }
                              - { exact: Remote-User, ignore_case: true }
                              - { exact: Remote-Email, ignore_case: true }
                              - { exact: Remote-Name, ignore_case: true }
                              - { exact: Remote-Groups, ignore_case: true }
                              - exact: cookie
                              - exact: authorization

                  - name: envoy.filters.http.lua
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code:
                        inline_string: |
                          -- Drops other spellings, such as x_forwarded_user, and the headers that came back empty.
                          function envoy_on_request(request)
                            local unwanted = {}
                            for name, value in pairs(request:headers()) do
                              if value == "" or name:find("[^%w:-]") then table.insert(unwanted, name) end
                            end
                            for _, name in ipairs(unwanted) do request:headers():remove(name) end
                            request:streamInfo():dynamicMetadata():set("doorward", "admitted", true)
                          end

                          -- The app cannot set doorward's cookies. A refusal is doorward's own answer, and keeps them.
                          function envoy_on_response(response)
                            if not response:streamInfo():dynamicMetadata():get("doorward") then return end
                            local kept = {}
                            for name, value in pairs(response:headers()) do
                              if name == "set-cookie" and not value:lower():find("^[%s=]*__host%-doorward") then
                                table.insert(kept, value)
                              end
                            end
                            response:headers():remove("set-cookie")
                            for _, value in ipairs(kept) do response:headers():add("set-cookie", value) end
                          end

                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: doorward-verify
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment:
        cluster_name: doorward-verify
        endpoints: &doorward
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: "127.0.0.1", port_value: 8080 } } }

    - name: doorward
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment: { cluster_name: doorward, endpoints: *doorward }
      # Only calls to verify share connections. NTLM and Negotiate sign in a connection, so any other could carry one
      # user's sign-in to the next.
      typed_extension_protocol_options: &unshared
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          common_http_protocol_options: { max_requests_per_connection: 1 }
          explicit_http_config: { http_protocol_options: {} }

    - name: app-wiki_example_com
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment:
        cluster_name: app-wiki_example_com
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: "127.0.0.1", port_value: 3000 } } }
      typed_extension_protocol_options: *unshared
