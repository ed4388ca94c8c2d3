<samlp:AuthnRequest AssertionConsumerServiceURL="{{ acs }}" ProtocolBinding="{{ POST }}"
{%- if force %} ForceAuthn="true"{% endif %} {% include "head.xml" %}
{%- if let Some(format) = name_id_format -%}
<samlp:NameIDPolicy Format="{{ format }}" AllowCreate="true"/>
{%- endif %}
{%- if !contexts.is_empty() -%}
<samlp:RequestedAuthnContext Comparison="exact">
{%- for context in contexts %}<saml:AuthnContextClassRef>{{ context }}</saml:AuthnContextClassRef>{% endfor -%}
</samlp:RequestedAuthnContext>
{%- endif -%}
</samlp:AuthnRequest>
