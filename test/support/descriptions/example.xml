<?xml version="1.0" encoding="UTF-8"?>
<!-- Drives that do not exist, for the tests. -->
<EtherCATInfo>
  <Vendor><Id>#xE0000001</Id><Name>Example</Name></Vendor>
  <Descriptions>
    <Devices>
      <Device>
        <Type ProductCode="1" RevisionNo="#x00010000">Example servo</Type>
        <Name LcId="1031">Beispielantrieb</Name>
        <Name LcId="1033">Example servo</Name>
        <Profile>
          <ProfileNo>402</ProfileNo>
          <Dictionary>
            <DataTypes>
              <DataType><Name>PAIRARR</Name><BaseType>UDINT</BaseType><BitSize>64</BitSize><ArrayInfo><LBound>1</LBound><Elements>2</Elements></ArrayInfo></DataType>
              <DataType>
                <Name>PAIR</Name>
                <SubItem><SubIdx>0</SubIdx><Name>Entries</Name><Type>USINT</Type><BitSize>8</BitSize><Flags><Access>ro</Access></Flags></SubItem>
                <SubItem><Name>Elements</Name><Type>PAIRARR</Type><BitSize>64</BitSize><Flags><Access>rw</Access></Flags></SubItem>
              </DataType>
              <DataType>
                <Name>PERIOD</Name>
                <SubItem><SubIdx>0</SubIdx><Name>Entries</Name><Type>USINT</Type><BitSize>8</BitSize><Flags><Access>ro</Access></Flags></SubItem>
                <SubItem><SubIdx>1</SubIdx><Name>Value</Name><Type>USINT</Type><BitSize>8</BitSize><Flags><Access>rw</Access></Flags></SubItem>
                <SubItem><SubIdx>2</SubIdx><Name>Index</Name><Type>SINT</Type><BitSize>8</BitSize><Flags><Access>rw</Access></Flags></SubItem>
              </DataType>
            </DataTypes>
            <Objects>
              <Object><Index>#x6007</Index><Name>Abort connection option code</Name><Type>INT</Type><BitSize>16</BitSize><Info><DefaultData>0000</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x603F</Index><Name>Error code</Name><Type>UINT</Type><BitSize>16</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x6040</Index><Name>Controlword</Name><Type>UINT</Type><BitSize>16</BitSize><Flags><Access>rw</Access><PdoMapping>R</PdoMapping></Flags></Object>
              <Object><Index>#x6041</Index><Name>Statusword</Name><Type>UINT</Type><BitSize>16</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x605A</Index><Name>Quick stop option code</Name><Type>INT</Type><BitSize>16</BitSize><Info><DefaultData>0200</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x6060</Index><Name>Modes of operation</Name><Type>SINT</Type><BitSize>8</BitSize><Flags><Access>rw</Access><PdoMapping>R</PdoMapping></Flags></Object>
              <Object><Index>#x6061</Index><Name>Modes of operation display</Name><Type>SINT</Type><BitSize>8</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x6064</Index><Name>Position actual value</Name><Type>DINT</Type><BitSize>32</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x6065</Index><Name>Following error window</Name><Type>UDINT</Type><BitSize>32</BitSize><Info><DefaultData>10270000</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x606C</Index><Name>Velocity actual value</Name><Type>DINT</Type><BitSize>32</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x6071</Index><Name>Target torque</Name><Type>INT</Type><BitSize>16</BitSize><Flags><Access>rw</Access><PdoMapping>R</PdoMapping></Flags></Object>
              <Object><Index>#x6072</Index><Name>Max torque</Name><Type>UINT</Type><BitSize>16</BitSize><Info><DefaultData>b80b</DefaultData></Info><Flags><Access>rw</Access><PdoMapping>R</PdoMapping></Flags></Object>
              <Object><Index>#x6076</Index><Name>Motor rated torque</Name><Type>UDINT</Type><BitSize>32</BitSize><Info><DefaultData>64000000</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x6077</Index><Name>Torque actual value</Name><Type>INT</Type><BitSize>16</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x607A</Index><Name>Target position</Name><Type>DINT</Type><BitSize>32</BitSize><Flags><Access>rw</Access><PdoMapping>R</PdoMapping></Flags></Object>
              <Object><Index>#x607C</Index><Name>Home offset</Name><Type>DINT</Type><BitSize>32</BitSize><Info><DefaultData>00000000</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x607E</Index><Name>Polarity</Name><Type>USINT</Type><BitSize>8</BitSize><Info><DefaultData>00</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x6081</Index><Name>Profile velocity</Name><Type>UDINT</Type><BitSize>32</BitSize><Info><DefaultData>64000000</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x6083</Index><Name>Profile acceleration</Name><Type>UDINT</Type><BitSize>32</BitSize><Info><DefaultData>e8030000</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x6084</Index><Name>Profile deceleration</Name><Type>UDINT</Type><BitSize>32</BitSize><Info><DefaultData>e8030000</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x6085</Index><Name>Quick stop deceleration</Name><Type>UDINT</Type><BitSize>32</BitSize><Info><DefaultData>e8030000</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x6098</Index><Name>Homing method</Name><Type>SINT</Type><BitSize>8</BitSize><Info><DefaultData>00</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x609A</Index><Name>Homing acceleration</Name><Type>UDINT</Type><BitSize>32</BitSize><Info><DefaultData>e8030000</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x60B1</Index><Name>Velocity offset</Name><Type>DINT</Type><BitSize>32</BitSize><Flags><Access>rw</Access><PdoMapping>R</PdoMapping></Flags></Object>
              <Object><Index>#x60B8</Index><Name>Touch probe function</Name><Type>UINT</Type><BitSize>16</BitSize><Flags><Access>rw</Access><PdoMapping>R</PdoMapping></Flags></Object>
              <Object><Index>#x60B9</Index><Name>Touch probe status</Name><Type>UINT</Type><BitSize>16</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x60BA</Index><Name>Touch probe 1 positive edge</Name><Type>DINT</Type><BitSize>32</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x60BB</Index><Name>Touch probe 1 negative edge</Name><Type>DINT</Type><BitSize>32</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x60FD</Index><Name>Digital inputs</Name><Type>UDINT</Type><BitSize>32</BitSize><Flags><Access>ro</Access><PdoMapping>T</PdoMapping></Flags></Object>
              <Object><Index>#x60FF</Index><Name>Target velocity</Name><Type>DINT</Type><BitSize>32</BitSize><Flags><Access>rw</Access><PdoMapping>R</PdoMapping></Flags></Object>
              <Object><Index>#x6502</Index><Name>Supported drive modes</Name><Type>UDINT</Type><BitSize>32</BitSize><Info><DefaultData>a5030000</DefaultData></Info><Flags><Access>ro</Access></Flags></Object>
              <Object><Index>#x2000</Index><Name>Loop gain</Name><Type>UINT</Type><BitSize>16</BitSize><Info><DefaultData>6400</DefaultData></Info><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x6099</Index><Name>Homing speeds</Name><Type>PAIR</Type></Object>
              <Object><Index>#x60C2</Index><Name>Interpolation time period</Name><Type>PERIOD</Type></Object>
              <Object><Index>#x60FE</Index><Name>Digital outputs</Name><Type>PAIR</Type></Object>
            </Objects>
          </Dictionary>
        </Profile>
        <Sm DefaultSize="128" StartAddress="#x1000" ControlByte="#x26" Enable="1">MBoxOut</Sm>
        <Sm DefaultSize="128" StartAddress="#x1080" ControlByte="#x22" Enable="1">MBoxIn</Sm>
        <Sm StartAddress="#x1100" ControlByte="#x64" Enable="1">Outputs</Sm>
        <Sm StartAddress="#x1400" ControlByte="#x20" Enable="1">Inputs</Sm>
        <RxPdo Fixed="0" Sm="2">
          <Index>#x1600</Index>
          <Entry><Index>#x6040</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Controlword</Name><DataType>UINT</DataType></Entry>
          <Entry><Index>#x607A</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Target position</Name><DataType>DINT</DataType></Entry>
          <Entry><Index>#x6072</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Max torque</Name><DataType>UINT</DataType></Entry>
        </RxPdo>
        <TxPdo Fixed="0" Sm="3">
          <Index>#x1A00</Index>
          <Entry><Index>#x6041</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Statusword</Name><DataType>UINT</DataType></Entry>
          <Entry><Index>#x6064</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Position actual value</Name><DataType>DINT</DataType></Entry>
        </TxPdo>
        <Mailbox>
          <CoE PdoAssign="true" PdoConfig="true">
            <InitCmd><Transition>PS</Transition><Index>#x2000</Index><SubIndex>0</SubIndex><Data>c800</Data></InitCmd>
            <InitCmd><Transition>PS</Transition><Index>#x6060</Index><SubIndex>0</SubIndex><Data>08</Data></InitCmd>
            <InitCmd><Transition>PS</Transition><Index>#x60C2</Index><SubIndex>1</SubIndex><Data>01</Data></InitCmd>
          </CoE>
        </Mailbox>
        <Dc>
          <OpMode><Name>DC</Name><AssignActivate>#x300</AssignActivate></OpMode>
          <OpMode><Name>Free run</Name><AssignActivate>0</AssignActivate></OpMode>
        </Dc>
      </Device>
      <Device>
        <Type ProductCode="#x2" RevisionNo="1">Example twin</Type>
        <Name>Example twin</Name>
        <Sm DefaultSize="128" StartAddress="#x1000" ControlByte="#x26" Enable="1">MBoxOut</Sm>
        <Sm DefaultSize="128" StartAddress="#x1080" ControlByte="#x22" Enable="1">MBoxIn</Sm>
        <Sm StartAddress="#x1100" ControlByte="#x64" Enable="1">Outputs</Sm>
        <Sm StartAddress="#x1400" ControlByte="#x20" Enable="1">Inputs</Sm>
        <Mailbox><CoE PdoAssign="1" PdoConfig="0"/></Mailbox>
        <Dc>
          <OpMode><Name>DC</Name><AssignActivate>#x300</AssignActivate></OpMode>
        </Dc>
        <Slots SlotPdoIncrement="16" SlotIndexIncrement="#x800">
          <Slot MinInstances="1" MaxInstances="1">
            <ModuleIdent>#x200</ModuleIdent>
            <ModuleIdent Default="1">#x100</ModuleIdent>
          </Slot>
          <Slot MinInstances="1" MaxInstances="1">
            <ModuleIdent>#x200</ModuleIdent>
            <ModuleIdent Default="1">#x100</ModuleIdent>
          </Slot>
        </Slots>
      </Device>
    </Devices>
    <Modules>
      <Module>
        <Type ModuleIdent="#x200">Velocity axis</Type>
        <RxPdo Fixed="1" Sm="2">
          <Index DependOnSlot="true">#x1601</Index>
          <Entry><Index DependOnSlot="true">#x6040</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Controlword</Name><DataType>UINT</DataType></Entry>
          <Entry><Index DependOnSlot="true">#x60FF</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Target velocity</Name><DataType>DINT</DataType></Entry>
        </RxPdo>
        <TxPdo Fixed="1" Sm="3">
          <Index DependOnSlot="true">#x1A01</Index>
          <Entry><Index DependOnSlot="true">#x6041</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Statusword</Name><DataType>UINT</DataType></Entry>
          <Entry><Index DependOnSlot="true">#x6064</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Position actual value</Name><DataType>DINT</DataType></Entry>
        </TxPdo>
      </Module>
      <Module>
        <Type ModuleIdent="#x100">Position axis</Type>
        <RxPdo Fixed="1" Sm="2">
          <Index DependOnSlot="true">#x1600</Index>
          <Entry><Index DependOnSlot="true">#x607A</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Target position</Name><DataType>DINT</DataType></Entry>
          <Entry><Index DependOnSlot="true">#x60FF</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Target velocity</Name><DataType>DINT</DataType></Entry>
          <Entry><Index DependOnSlot="true">#x6060</Index><SubIndex>0</SubIndex><BitLen>8</BitLen><Name>Modes of operation</Name><DataType>SINT</DataType></Entry>
          <Entry><Index>0</Index><BitLen>8</BitLen></Entry>
          <Entry><Index DependOnSlot="true">#x6040</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Controlword</Name><DataType>UINT</DataType></Entry>
        </RxPdo>
        <TxPdo Fixed="1" Sm="3">
          <Index DependOnSlot="true">#x1A00</Index>
          <Entry><Index DependOnSlot="true">#x6041</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Statusword</Name><DataType>UINT</DataType></Entry>
          <Entry><Index DependOnSlot="true">#x6064</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Position actual value</Name><DataType>DINT</DataType></Entry>
          <Entry><Index DependOnSlot="true">#x603F</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Error code</Name><DataType>UINT</DataType></Entry>
          <Entry><Index DependOnSlot="true">#x6061</Index><SubIndex>0</SubIndex><BitLen>8</BitLen><Name>Modes of operation display</Name><DataType>SINT</DataType></Entry>
          <Entry><Index>0</Index><BitLen>8</BitLen></Entry>
        </TxPdo>
      </Module>
    </Modules>
  </Descriptions>
</EtherCATInfo>
