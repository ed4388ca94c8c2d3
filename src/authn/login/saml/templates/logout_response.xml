<samlp:LogoutResponse InResponseTo="{{ in_response_to }}" {% include "head.xml" -%}
<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status></samlp:LogoutResponse>
